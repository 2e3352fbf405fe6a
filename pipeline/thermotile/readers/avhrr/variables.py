"""The two-dimensional variables of a netCDF file, read by window.

Swath files hold a hundred variables, which xarray would decode again for every window.
"""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import h5py
import numpy as np
from scipy.io import netcdf_file

from thermotile.errors import InputError
from thermotile.files.archives import local_copy, shown
from thermotile_store import urls
from thermotile_store.grid import Window

_LINKS = ("DIMENSION_LIST", "REFERENCE_LIST")


@dataclass(frozen=True)
class Variable:
    path: str
    shape: tuple[int, int]
    """Without leading dimensions of size one."""
    attrs: dict[str, Any]
    """By names in lower case. Numbers are lists, and the rest is text."""

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2].lower()

    def text(self, key: str) -> str:
        return str(self.attrs.get(key, "")).strip().lower()

    def number(self, key: str, default: float) -> float:
        value = self.attrs.get(key)
        return value[0] if isinstance(value, list) and value else default

    def decoded(self, stored: np.ndarray) -> np.ndarray:
        """Scale stored values to float64 by the CF conventions, with NaN for missing ones."""
        numbers = {key: value for key, value in self.attrs.items() if isinstance(value, list)}
        with np.errstate(all="ignore"):
            fills = np.array(numbers.get("_fillvalue", []) + numbers.get("missing_value", []))
            missing = np.isin(
                stored, fills.astype(stored.dtype) if stored.dtype.kind == "f" else fills
            )
        if self.text("_unsigned") == "true" and stored.dtype.kind == "i":
            stored = stored.view(stored.dtype.str.replace("i", "u"))
        values = stored.astype(np.float64)
        values[missing | ~(np.abs(values) < 1e30)] = np.nan
        return values * self.number("scale_factor", 1.0) + self.number("add_offset", 0.0)


@contextlib.contextmanager
def _opened(url: str) -> Iterator[Any]:
    try:
        with (path := local_copy(url)).open("rb") as file:
            classic = file.read(3) == b"CDF"
        with netcdf_file(path) if classic else h5py.File(path, locking=False) as dataset:
            yield dataset
    except (OSError, ValueError, TypeError, KeyError, IndexError, RuntimeError) as error:
        if isinstance(error, InputError) or urls.is_transient(error):
            raise
        raise InputError(
            f"{shown(url)} is truncated or damaged, or is not netCDF ({error!s:.120}); get the "
            "file again"
        ) from None


def read_header(url: str) -> tuple[list[Variable], dict[str, Any]]:
    """Read the two-dimensional variables' descriptions, and the file's attributes."""
    with _opened(url) as dataset:
        found: dict[str, Any] = {}
        if isinstance(dataset, netcdf_file):
            found.update(dataset.variables)
        else:
            dataset.visititems(found.__setitem__)
        variables = [
            Variable(path, found[path].shape[-2:], _attrs(found[path]))
            for path in found
            if _is_plane(found[path])
        ]
        found.clear()  # a classic file's map cannot be closed while its variables are held
        return variables, _attrs(dataset)


def _is_plane(item: Any) -> bool:
    shape = getattr(item, "shape", None) or ()
    if len(shape) < 2 or set(shape[:-2]) - {1} or 0 in shape:
        return False
    return (item.dtype if hasattr(item, "dtype") else item.data.dtype).kind in "iuf"


def _attrs(item: Any) -> dict[str, Any]:
    stated = item.attrs if hasattr(item, "attrs") else item._attributes
    return {key.lower(): _plain(stated[key]) for key in stated if key not in _LINKS}


def _plain(value: Any) -> Any:
    items = np.ravel(value)
    if items.dtype.kind in "iuf":
        return items.tolist()
    return " ".join(x.decode(errors="replace") if isinstance(x, bytes) else str(x) for x in items)


def read_stored(url: str, variables: list[Variable], window: Window) -> list[np.ndarray]:
    with _opened(url) as dataset:
        held = dataset.variables if isinstance(dataset, netcdf_file) else dataset
        planes = [np.array(held[variable.path][(..., *window)]) for variable in variables]
        del held
    return [plane.reshape(plane.shape[-2:]) for plane in planes]
