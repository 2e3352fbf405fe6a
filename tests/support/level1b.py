"""Synthetic NOAA Level 1b files, laid out by pygac's description of the records."""

import numpy as np
import pyproj
from pygac import gac_klm, gac_pod, klm_reader, lac_klm, lac_pod, pod_reader
from pygac.calibration.noaa import Calibrator, calibrate_thermal

LINES = 60
_BODY, _SPACE, _THERMOMETER = 395, 990, 230
_DAY, _MILLISECOND = 205, 11 * 3_600_000


def places(width, centre, columns):
    """(line, column) latitudes, longitudes and view zeniths of a northbound pass at 850 km."""
    scan = np.radians(55.37 * (1 - 2 * columns / (width - 1)))
    zenith = np.arcsin((1 + 850 / 6371) * np.sin(scan))
    along = (np.arange(LINES) - LINES / 2) * (1100 if width == 2048 else 3300)
    geod, (lines, across) = (
        pyproj.Geod(ellps="WGS84"),
        np.meshgrid(along, zenith - scan, indexing="ij"),
    )
    nadir = geod.fwd(*(np.full(lines.shape, v) for v in (*centre, -9.0)), lines)[:2]
    longitude, latitude, _ = geod.fwd(*nadir, np.full(lines.shape, 81.0), across * 6371e3)
    return latitude, longitude, np.degrees(np.abs(zenith))


def write_level1b(
    folder, family, kind, centre=(3.0, 27.0), millisecond=_MILLISECOND, solar=(300, 360)
):
    """A pass of NOAA-19 (KLM) or NOAA-14 (POD). Returns its path and pygac's reader class."""
    width, klm = (409 if kind == "GAC" else 2048), family == "KLM"
    module = {
        (True, 409): gac_klm,
        (True, 2048): lac_klm,
        (False, 409): gac_pod,
        (False, 2048): lac_pod,
    }[klm, width]
    code, year = {"GAC": "GHRR", "LAC": "LHRR", "HRPT": "HRPT"}[kind], 2009 if klm else 1997
    name = f"NSS.{code}.{'NP' if klm else 'NJ'}.D{year % 100:02}{_DAY}.S1100.E1101.B0236969.GC"
    lines = np.zeros(LINES, module.scanline)
    lines["scan_line_number"] = number = np.arange(1, LINES + 1)
    times = millisecond + np.arange(LINES) * (500 if width == 409 else 1000 / 6)
    ties = 24 + 40 * np.arange(51) if width == 2048 else (4.5 if klm else 4) + 8 * np.arange(51)
    latitude, longitude, zenith = places(width, centre, ties)
    for field, degrees in (("lats", latitude), ("lons", longitude)):
        lines["earth_location"][field] = np.rint(degrees * (1e4 if klm else 128))
    y, x = np.mgrid[:LINES, :width]
    warm = 300 + 40 * np.sin(x / width * 9) + y / 3
    counts = np.stack([0 * x + solar[0], 0 * x + solar[1], warm + 200, warm, warm - 8], -1).astype(
        np.uint32
    )
    lines["sensor_data"] = _packed(counts.reshape(LINES, -1), lines["sensor_data"].shape[1])
    thermometer = np.where(number % 5 == 1, 0, _THERMOMETER)
    code = {"LAC": 1, "GAC": 2, "HRPT": 3}[kind]
    if klm:
        header = _klm(lines, times, thermometer, zenith, code)
    else:
        header = _pod(lines, times, thermometer, code)
    header["data_set_name"] = name
    records = 2 if (family, kind) == ("POD", "GAC") else 1
    path = folder / name
    path.write_bytes(header.tobytes().ljust(lines.itemsize * records, b"\0") + lines.tobytes())
    return path, getattr(module, f"{'GAC' if width == 409 else 'LAC'}{family}Reader")


def _packed(values, words):
    padded = np.pad(values, [(0, 0), (0, 3 * words - values.shape[1])]).reshape(LINES, words, 3)
    return (padded << [20, 10, 0]).sum(axis=-1)


def _klm(lines, times, thermometer, zenith, kind):
    lines["scan_line_year"], lines["scan_line_day_of_year"] = 2009, _DAY
    lines["scan_line_utc_time_of_day"] = times
    lines["angular_relationships"][:, 0::3], lines["angular_relationships"][:, 1::3] = (
        2000,
        zenith * 100,
    )
    lines["telemetry"]["PRT"] = thermometer[:, None]
    lines["back_scan"], lines["space_data"] = _BODY, [40, 40, _SPACE, _SPACE, _SPACE] * 10
    for channel in "12":
        for field, value in (
            ("slope_1", 0.055e7),
            ("intercept_1", -2.15e6),
            ("intersection", 500),
            ("slope_2", 0.163e7),
            ("intercept_2", -56e6),
        ):
            lines[f"visible_operational_cal_ch_{channel}_{field}"] = value
    header, known = np.zeros((), klm_reader.header), Calibrator("noaa19")
    # Each line's coefficients are those that its views imply, as NOAA's are.
    ramp = np.tile(np.arange(200.0, 800.0), (LINES, 1))
    for index, channel in enumerate(("3b", "4", "5")):
        views = (
            thermometer.astype(float),
            np.full(LINES, float(_BODY)),
            np.full(LINES, float(_SPACE)),
        )
        kelvin = calibrate_thermal(ramp, *views, lines["scan_line_number"], index + 3, known)[30]
        wavenumber, a, b = (
            known.centroid_wavenumber[index],
            known.to_eff_blackbody_intercept[index],
            known.to_eff_blackbody_slope[index],
        )
        radiance = (
            1.1910427e-5 * wavenumber**3 / np.expm1(1.4387752 * wavenumber / (a + b * kelvin))
        )
        fitted = np.polyfit(ramp[0], radiance, 2)[::-1] * [1e6, 1e6, 1e7 if index else 1e6]
        for n, value in enumerate(fitted, 1):
            lines[f"ir_operational_cal_ch_{channel}_coefficient_{n}"] = round(value)
        header[f"ch_{channel}_central_wavenumber"] = wavenumber * (1e3 if index else 1e2)
        header[f"ch_{channel}_constant_1"], header[f"ch_{channel}_constant_2"] = a * 1e5, b * 1e6
    header["data_set_creation_site_id"], header["noaa_level_1b_format_version_number"] = "NSS", 5
    header["count_of_header_records"], header["count_of_data_records"] = 1, LINES
    header["noaa_spacecraft_identification_code"], header["data_type_code"] = 8, kind
    for end, time in (("start", times[0]), ("end", times[-1])):
        for field, value in (("year", 2009), ("day_of_year", _DAY), ("utc_time_of_day", time)):
            header[f"{end}_of_data_set_{field}"] = value
    return header


def _pod(lines, times, thermometer, kind):
    times = times.astype(np.int64)
    lines["time_code"] = np.column_stack(
        [0 * times + (97 << 9 | _DAY), times >> 16, times & 0xFFFF]
    )
    words = np.zeros((LINES, 105), np.uint32)
    words[:, 17:20], words[:, 22:52] = thermometer[:, None], _BODY
    words[:, 52:102] = [40, 40, _SPACE, _SPACE, _SPACE] * 10
    lines["telemetry"] = _packed(words, 35)
    lines["calibration_coefficients"][:, :4] = [0.06 * 2**30, -2.4 * 2**22] * 2
    header = np.zeros((), pod_reader.header3)
    header["noaa_spacecraft_identification_code"], header["data_type_code"] = 3, kind << 4
    header["start_time"], header["end_time"] = lines["time_code"][[0, -1]]
    header["number_of_scans"], header["start_of_data_set_year"] = LINES, 1997
    return header
