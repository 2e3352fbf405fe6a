"""Which variables of a netCDF swath are its bands, places and angles."""

import re
from dataclasses import dataclass

from thermotile.errors import InputError
from thermotile.readers.avhrr.variables import Variable
from thermotile.readers.units import CELSIUS, KELVIN, micrometres

ROLES = {
    "green": (0.53, 0.555, 0.58),
    "red": (0.60, 0.63, 0.69),
    "nir": (0.72, 0.86, 0.93),
    "swir1": (1.55, 1.61, 1.70),
    "mwir": (3.5, 3.74, 4.0),
    "thermal": (10.3, 10.8, 11.4),
    "thermal2": (11.6, 12.0, 12.5),
}
"""The shortest, usual and longest centre, in um."""

_WORDS = (
    r"(?:(?:toa|avhrr|brightness|temperature|temp|btemp|bt|tb|t|reflectance|refl|ref|albedo|r)_?)*"
)
_CHANNEL = re.compile(_WORDS + r"(?:(?:channel|chan|ch|band|b)_?)?0?(\w+?)(?:um)?(?:_(?:bt|refl))?")
_NAMES = {
    "1": "red", "2": "nir", "3a": "swir1", "3": "mwir", "3b": "mwir", "4": "thermal",
    "5": "thermal2", "red": "red", "nir": "nir", "37": "mwir", "11": "thermal", "12": "thermal2",
}  # fmt: skip
_NO_BAND = re.compile(
    r"fward|forward|oblique|uncert|error|noise|flag|qual|stddev|radiance|surface|(^|_)(u|[ls]st)(_|$)"
)
_SUN, _VIEW = "(sun|solar|sol)_?", "(sat|satellite|sensor|view|viewing|platform)_?"
_ANGLES = {
    "latitude": "lat|latitude",
    "longitude": "lon|longitude",
    "sun_zenith": f"sza|{_SUN}zen(ith)?",
    "view_zenith": f"vza|satza|{_VIEW}zen(ith)?",
    "sun_elevation": f"{_SUN}elev(ation)?",
    "view_elevation": f"{_VIEW}elev(ation)?",
    "sun_azimuth": f"saa|{_SUN}azi(muth)?",
    "view_azimuth": f"vaa|{_VIEW}azi(muth)?",
    "relative_azimuth": "azimuthdiff|sun_sensor_azimuth_difference|relative_azimuth|raa",
}


@dataclass(frozen=True)
class Measured:
    """A band's variable. `gain * value + offset` is a fraction, or kelvin."""

    variable: Variable
    role: str
    wavelength: float
    gain: float = 1.0
    offset: float = 0.0

    @property
    def is_thermal(self) -> bool:
        return self.wavelength > 3


def band_variables(variables: list[Variable]) -> dict[str, Variable]:
    """Choose a variable for each role: the one nearest to the role's usual wavelength."""
    candidates = [
        (wavelength_of(variable), variable)
        for variable in variables
        if not _NO_BAND.search(variable.name) and "flag_meanings" not in variable.attrs
    ]
    found = {}
    for role, (shortest, usual, longest) in ROLES.items():
        if near := [pair for pair in candidates if shortest <= pair[0] <= longest]:
            found[role] = min(near, key=lambda pair: abs(pair[0] - usual))[1]
    return found


def wavelength_of(variable: Variable) -> float:
    """Give the stated wavelength in um, else that of AVHRR's channel of this name, else 0."""
    for key in ("wavelength", "central_wavelength", "radiation_wavelength"):
        stated = variable.attrs.get(key, "")
        if isinstance(stated, str):  # satpy writes "10.8 µm (10.3-11.3 µm)" or all three
            stated = [float(number) for number in re.findall(r"\d+\.?\d*", stated)]
        if stated and min(stated) > 0:
            middle = sorted(stated)[len(stated) // 2] if len(stated) != 2 else sum(stated) / 2
            return micrometres(
                middle, variable.text(f"{key}_unit") or variable.text(f"{key}_units")
            )
    match = _CHANNEL.fullmatch(variable.name)
    return ROLES[_NAMES[match[1]]][1] if match and match[1] in _NAMES else 0.0


def measured(role: str, variable: Variable, file: str) -> Measured:
    unit, wavelength = re.sub(r"[\s_]", "", variable.text("units")), wavelength_of(variable)
    if wavelength > 3 and CELSIUS.fullmatch(unit):
        return Measured(variable, role, wavelength, offset=273.15)
    if wavelength > 3 and (not unit or KELVIN.fullmatch(unit)):
        return Measured(variable, role, wavelength)
    if wavelength < 3 and unit in ("%", "percent"):
        return Measured(variable, role, wavelength, gain=0.01)
    if wavelength < 3 and unit in (
        "",
        "1",
        "-",
        "dl",
        "none",
        "unitless",
        "dimensionless",
        "fraction",
    ):
        return Measured(variable, role, wavelength)
    wanted = "brightness temperature in K or Celsius" if wavelength > 3 else "reflectance in 1 or %"
    raise InputError(
        f"{file}: {variable.path} is in {variable.attrs['units']!r:.40}; a swath's band there "
        f"must be {wanted}"
    )


def angle_variables(variables: list[Variable], shape: tuple[int, int]) -> dict[str, Variable]:
    """Find the positions and angles, on the bands' pixels or on SNAP's tie-point grids."""
    found = {}
    for name, pattern in _ANGLES.items():
        named = re.compile(f"({pattern})(_angle)?(_nadir)?")
        fitting = (
            variable
            for variable in variables
            if named.fullmatch(variable.name) or named.fullmatch(variable.text("standard_name"))
            if variable.shape == shape or ("subsampling_x" in variable.attrs and "_" in name)
        )
        if variable := next(fitting, None):
            found[name] = variable
    return found
