"""Read a measured smile: the shift or true wavelength of each column in each band."""

import io
import zipfile

import numpy as np

from thermotile.errors import InputError
from thermotile.files import table_cells
from thermotile.files.archives import shown
from thermotile.files.tables import read_table
from thermotile_store import urls

MAX_BYTES = 2**28

_COLUMNS = {"column": ("column", "col", "x", "sample", "pixel")}
_LARGEST_SHIFT = 20.0
_MICROMETRES = ("um", "\u00b5m", "\u03bcm")


def read_shifts(url: str, centres: np.ndarray, columns: int) -> np.ndarray:
    """Read a file of shifts. Returns (band, column) true minus nominal wavelengths, in nm.

    Parameters
    ----------
    url
        A table, .npy or .npz. It holds one shift for each column, or a value for each column and
        band in either order. Values are shifts in nm, or wavelengths in nm or um.
    centres
        (band,) nominal wavelengths, in nm.
    columns
        The number of columns in the cube.
    """
    is_array = urls.basename(url).lower().endswith((".npy", ".npz"))
    values = _read_array(url) if is_array else _read_text_table(url, len(centres), columns)
    if values.size == columns == max(values.shape):
        values = values.reshape(1, columns)
    elif values.shape == (columns, len(centres)):
        values = values.T
    elif values.shape != (len(centres), columns):
        raise InputError(
            f"{shown(url)} has {' x '.join(map(str, values.shape))} values, and the cube has "
            f"{columns} columns and {len(centres)} bands; give one shift for each column, or one "
            "for each column and band"
        )
    if not np.isfinite(values).all():
        raise InputError(f"{shown(url)} has missing values; give a value for every column")
    for unit in (1, 1000) if len(values) > 1 else ():
        if np.nanmax(np.abs(values * unit - centres[:, None])) < _LARGEST_SHIFT:
            return np.nan_to_num(values * unit - centres[:, None])
    if (largest := np.abs(values).max()) >= _LARGEST_SHIFT:
        raise InputError(
            f"{shown(url)} has values up to {largest:g}, which are neither shifts in nm nor the "
            "wavelengths of the cube's bands"
        )
    return np.broadcast_to(values, (len(centres), columns)).copy()


def _read_array(url: str) -> np.ndarray:
    fs, path = urls.filesystem(url)
    too_large = InputError(f"{shown(url)} is over the limit of {MAX_BYTES:,} bytes")
    if urls.retry(fs.size, path) > MAX_BYTES:
        raise too_large
    try:
        stored = np.load(io.BytesIO(urls.read_bytes(url)))
        if not isinstance(stored, np.ndarray):
            if sum(member.file_size for member in stored.zip.filelist) > MAX_BYTES:
                raise too_large
            (stored,) = stored.values()
        return np.atleast_1d(stored.astype(np.float64))
    except InputError:
        raise
    except (ValueError, OSError, EOFError, MemoryError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{shown(url)} is not one numpy array of numbers ({error!s:.80})"
        ) from None


def _read_text_table(url: str, bands: int, columns: int) -> np.ndarray:
    table = read_table(url, {}, _COLUMNS)
    if "column" in table and not table.others:
        raise InputError(f"{table.name} has column numbers, but no shifts")
    values = np.column_stack([table.numbers(i) for i in table.others or [0]])
    values *= [1000 if table.unit(i).lower() in _MICROMETRES else 1 for i in table.others or [0]]
    if "column" in table:
        numbers = table.numbers("column")
        if sorted(numbers - numbers.min()) != list(range(columns)):
            raise InputError(
                f"{table.name} does not list each of the cube's {columns} columns once"
            )
        return values[np.argsort(numbers)]
    # A first row of numbers is a header of wavelengths, unless the table is one row short without
    # it.
    if len(values) + 1 in (bands, columns) and all(map(table_cells.is_number, table.header)):
        first = [table_cells.parse_number(cell.replace(",", ".")) for cell in table.header]
        return np.vstack([first, values])
    return values
