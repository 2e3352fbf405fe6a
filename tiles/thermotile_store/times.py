"""Times and intervals, as STAC writes them and as people type them."""

import re
from datetime import UTC, datetime, timedelta

Interval = tuple[datetime | None, datetime | None]
"""First and last instant, both included; None for an open end."""

_PERIOD = re.compile(r"(\d{4})(?:-(\d\d?)(?:-(\d\d?))?)?|(\d{4})(\d\d)(\d\d)")


def parse_time(text: str) -> datetime:
    """An ISO 8601 time, in UTC. One with no zone is taken as UTC."""
    time = datetime.fromisoformat(text.strip().upper())
    return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)


def format_time(time: datetime) -> str:
    return time.isoformat().removesuffix("+00:00") + "Z"


def parse_interval(text: str) -> Interval:
    """`A`, `A/B`, `A/..` or `../B`. A year, month or date stands for the whole of it."""
    parts = [part.strip() for part in text.split("/")]
    try:
        if len(parts) > 2 or not text.strip():
            raise ValueError
        start, end = _period(parts[0])[0], _period(parts[-1])[1]
    except (ValueError, OverflowError):
        raise ValueError(
            f"{text!r} is not a time or interval; write 2023-06-01, 2023-06-01/2023-08-31, "
            "2023-06-01T10:00:00Z/.. or 2023"
        ) from None
    if start and end and start > end:
        raise ValueError(f"the interval {text!r} ends before it starts; write the earlier first")
    return start, end


def _period(text: str) -> Interval:
    if text in ("", ".."):
        return None, None
    if not (match := _PERIOD.fullmatch(text)):
        return parse_time(text), parse_time(text)
    numbers = [int(number) for number in match.groups() if number]
    year, month, day = [*numbers, 1, 1][:3]
    start = datetime(year, month, day, tzinfo=UTC)
    if len(numbers) == 3:
        last_day = start
    elif len(numbers) == 2 and month < 12:
        last_day = start.replace(month=month + 1) - timedelta(days=1)
    else:
        last_day = start.replace(month=12, day=31)
    return start, last_day + timedelta(days=1, microseconds=-1)
