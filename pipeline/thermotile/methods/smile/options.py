"""Options of the step `desmile`."""

from typing import ClassVar, Literal

from pydantic import NonNegativeInt

from thermotile.options.declare import StepOptions, option


class DesmileOptions(StepOptions):
    """Correct the spectral smile of a pushbroom cube, in radiance and sensor geometry."""

    name: ClassVar[str] = "desmile"
    section: ClassVar[str] = "Smile"

    method: Literal["resample", "tlsc"] = option(
        "resample",
        "resample moves each column's spectra to common wavelengths. tlsc is trend line smile "
        "correction.",
    )
    column: NonNegativeInt | Literal["auto", "shared"] | None = option(
        None,
        "Column to leave unchanged, counted from 0. auto is the minimum smile column, and shared "
        "is one such column for all inputs. By default tlsc takes auto, and resample takes the "
        "nominal wavelengths.",
    )
    index: float | None = option(
        None, "Leave unchanged the column whose modelled smile index is nearest this value."
    )
    shifts: str | None = option(
        None, "Measured shifts or wavelengths of each column, as CSV, .npy or .npz.", file=True
    )
    edge_columns: int = option(0, "Number of columns on each side to leave out of the fits.", ge=0)
    sensor_geometry: bool = option(
        False, "State that the cube was never resampled, although it has a CRS."
    )
