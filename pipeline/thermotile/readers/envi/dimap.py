"""What BEAM-DIMAP, the format of ESA's SNAP, says of the ENVI band files in its `.data` folder."""

import re
from xml.etree import ElementTree

from thermotile.errors import InputError
from thermotile.files.archives import locate, read_range, shown

_MAX_BYTES = 64 * 2**20
_MONTHS = "JANFEBMARAPRMAYJUNJULAUGSEPOCTNOVDEC"
_BAND_ENTRIES = {"BAND_WAVELEN": "wavelength", "BANDWIDTH": "fwhm", "PHYSICAL_UNIT": "data units"}


def spectral_bands(url: str) -> dict[str, dict[str, str]]:
    """List the bands that have a wavelength, each with entries to add to its ENVI header."""
    try:
        root = ElementTree.fromstring(read_range(locate(url), 0, _MAX_BYTES))
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise InputError(f"{shown(url)} is not valid XML ({error}); get the file again") from None
    shared, bands = _scene_entries(root), {}
    for band in root.iter("Spectral_Band_Info"):
        found = {child.tag: (child.text or "").strip() for child in band}
        is_measured = found.get("VIRTUAL_BAND") != "true" and "FLAG_CODING_NAME" not in found
        if not (is_measured and found.get("BAND_WAVELEN", "").strip("0.")):
            continue
        name = found.get("BAND_NAME", "")
        if found.get("LOG10_SCALED") == "true":
            raise InputError(f"{shown(url)}: {name:.40} is stored as a logarithm; export it scaled")
        entries = {key: found[tag] for tag, key in _BAND_ENTRIES.items() if found.get(tag)}
        if found.get("NO_DATA_VALUE_USED") == "true" and found.get("NO_DATA_VALUE"):
            entries["data ignore value"] = found["NO_DATA_VALUE"]
        bands[name] = shared | entries
    if not bands:
        raise InputError(f"{shown(url)} has no band with a wavelength; name one of its .hdr files")
    return bands


def _scene_entries(root: ElementTree.Element) -> dict[str, str]:
    entries = {"wavelength units": "nm"}
    start = root.findtext(".//PRODUCT_SCENE_RASTER_START_TIME", "").upper()
    if match := re.match(r"(\d\d)-([A-Z]{3})-(\d{4}) (\d\d:\d\d:\d\d)", start.strip()):
        month = _MONTHS.find(match[2]) // 3 + 1
        entries["acquisition time"] = f"{match[3]}-{month:02}-{match[1]}T{match[4]}Z"
    stated = {item.get("name"): (item.text or "").strip() for item in root.iter("MDATTR")}
    if stated.get("Sensor Type"):
        entries["sensor type"] = stated["Sensor Type"]
    if re.fullmatch(r"\d+\.?\d*", zenith := stated.get("Solar Zenith Angle", "")):
        entries["sun elevation"] = str(90 - float(zenith))
    if re.fullmatch(r"-?\d+\.?\d*", azimuth := stated.get("Solar Azimuth Angle", "")):
        entries["sun azimuth"] = azimuth
    return entries
