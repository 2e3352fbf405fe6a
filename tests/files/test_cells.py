"""A number or a time that is written in any usual way is read back as itself."""

import contextlib
from datetime import UTC, datetime, timedelta, timezone

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.typed_files import EDITS, damaged, fuzzed
from thermotile import InputError
from thermotile.files.table_times import parse_time, parse_zone
from thermotile.files.tables import parse_table

TIMES = st.datetimes(datetime(1975, 1, 1), datetime(2029, 12, 31)).map(
    lambda time: time.replace(second=0, microsecond=0)
)
DATES = {
    "%Y-%m-%d": None, "%Y/%m/%d": None, "%d %b %Y": None, "%d-%b-%y": None, "%B %d, %Y": None,
    "%d.%m.%Y": "dmy", "%d/%m/%y": "dmy", "%m/%d/%Y": "mdy", "%y-%m-%d": "ymd",
}  # fmt: skip
CLOCKS = ["T%H:%M", " %H:%M", " %H:%M:%S.000", ", %I:%M %p", " %I:%M:%S%p", " %Hh%M", "  %H:%M"]
ZONES = {
    "": None,
    " Z": 0,
    " UTC": 0,
    "+01:00": 60,
    " -0330": -210,
    " UTC+5.30": 330,
    " (CEST)": 120,
}


@fuzzed(200)
@given(TIMES, *(st.sampled_from(list(forms)) for forms in (DATES, CLOCKS, ZONES)), st.booleans())
def test_a_written_time_is_read_back(time, day, clock, zone, lower):
    text = time.strftime(day + clock) + zone
    offset = None if ZONES[zone] is None else timezone(timedelta(minutes=ZONES[zone]))
    assert parse_time(text.lower() if lower else text, DATES[day]) == time.replace(tzinfo=offset)


@fuzzed(200)
@given(TIMES, st.sampled_from([*DATES, "%Y%m%d", "%s"]), st.sampled_from(["", *CLOCKS]), EDITS)
def test_a_damaged_time_is_refused_or_can_be_put_in_utc(time, day, clock, edits):
    try:
        found = parse_time(damaged(time.strftime(day + clock), edits), DATES.get(day))
    except ValueError as error:
        assert str(error).startswith(("is not", "has no", "could have"))
    else:
        assert 1899 <= found.replace(tzinfo=found.tzinfo or UTC).astimezone(UTC).year <= 2200


@pytest.mark.parametrize("text", ["+01:75", "UTC+15", "UTC+1.2", "IST"])
def test_no_such_zone_is_guessed(text):
    with pytest.raises(ValueError, match="no time zone"):
        parse_zone(text)


@fuzzed(200)
@given(
    st.lists(st.integers(-(10**7), 10**7), min_size=1, max_size=3),
    st.integers(0, 4),
    st.sampled_from([("", "."), ("", ","), (",", "."), (".", ","), (" ", ","), ("'", ".")]),
    st.sampled_from(";\t,"),
)
def test_a_written_number_is_read_back_or_refused(digits, places, marks, separator):
    """A table in which no cell shows the decimal mark is the exception: 1.234 is a fraction."""
    values = [n / 10**places for n in digits] + [0.5]
    written = [f"{value:,.{places}f}" for value in values[:-1]] + ["0.5"]
    cells = [text.translate({ord(","): marks[0], ord("."): marks[1]}) for text in written]
    text = "".join(f'a{separator}"{cell}"\n' for cell in ["value", *cells])
    with contextlib.suppress(*[InputError] * bool(marks[0])):
        assert parse_table(text, "t.csv", {"value": []}).numbers("value").tolist() == values
