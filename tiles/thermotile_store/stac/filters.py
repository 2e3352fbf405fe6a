"""CQL2 filters (OGC 21-065), evaluated on whole columns.

As in SQL, a comparison with a missing value is neither true nor false, even under NOT.
"""

import json
from collections.abc import Callable
from functools import reduce
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import shapely

from thermotile_store.boxes import box_shape, parse_box
from thermotile_store.times import parse_interval

MAX_FILTER_LENGTH = 1_000_000
MAX_FILTER_DEPTH = 32

Column = Callable[[str], pa.Array]
"""Gives a property's value for each item."""

_TIME = pa.timestamp("us", "UTC")
_COMPARISONS = {
    "=": "equal", "<>": "not_equal", "<": "less", "<=": "less_equal", ">": "greater",
    ">=": "greater_equal",
}  # fmt: skip
_ARITHMETIC: dict[str, Callable[[Any, Any], Any]] = {
    "+": pc.add, "-": pc.subtract, "*": pc.multiply, "/": pc.divide, "^": pc.power,
    "div": lambda a, b: pc.trunc(pc.divide(a, b)),
    "%": lambda a, b: pc.subtract(a, pc.multiply(b, pc.trunc(pc.divide(a, b)))),
}  # fmt: skip
_SPATIAL = (
    "intersects", "disjoint", "contains", "within", "touches", "crosses", "overlaps", "equals",
)  # fmt: skip
_SETS = {
    "a_equals": set.__eq__,
    "a_contains": set.issuperset,
    "a_containedby": set.issubset,
    "a_overlaps": lambda a, b: not a.isdisjoint(b),
}
# Allen's relations. Each condition sets an end of the first interval (0: start, 1: end) against
# one of the second.
_TEMPORAL = {
    "t_intersects": ("0 <= 1", "1 >= 0"),
    "t_after": ("0 > 1",),
    "t_before": ("1 < 0",),
    "t_equals": ("0 = 0", "1 = 1"),
    "t_during": ("0 > 0", "1 < 1"),
    "t_contains": ("0 < 0", "1 > 1"),
    "t_meets": ("1 = 0",),
    "t_metby": ("0 = 1",),
    "t_starts": ("0 = 0", "1 < 1"),
    "t_startedby": ("0 = 0", "1 > 1"),
    "t_finishes": ("0 > 0", "1 = 1"),
    "t_finishedby": ("0 < 0", "1 = 1"),
    "t_overlaps": ("0 < 0", "1 > 0", "1 < 1"),
    "t_overlappedby": ("0 > 0", "0 < 1", "1 > 1"),
}


class QueryError(ValueError):
    """A box, time or filter is wrong."""


def parse_filter(text: str | dict[str, Any]) -> Any:
    """CQL2 JSON, from that or from CQL2 text."""
    import cql2

    text = text.strip() if isinstance(text, str) else json.dumps(text)
    if len(text) > MAX_FILTER_LENGTH or _depth(text) > MAX_FILTER_DEPTH:
        raise QueryError(
            f"the filter is over the limit of {MAX_FILTER_LENGTH:,} characters or "
            f"{MAX_FILTER_DEPTH} nested brackets"
        )
    try:
        return json.loads(text) if text.startswith("{") else cql2.parse_text(text).to_json()
    except (ValueError, cql2.ParseError) as error:
        place = str(error).strip().splitlines()[0].replace("--> 1:", "at character ")
        raise QueryError(
            f"the filter {text!r:.200} is not CQL2 ({place:.100}); write, for example, "
            "\"thermotile:lst_mean > 300 AND platform = 'landsat-8'\""
        ) from None


def _depth(text: str) -> int:
    deepest = depth = 0
    for character in text:
        depth += (character in "({") - (character in ")}")
        deepest = max(deepest, depth)
    return deepest


def evaluate(expression: Any, column: Column, count: int) -> pa.Array:
    """Whether each of `count` items passes: true, false or null."""
    result = _Evaluation(column, count).value(expression)
    if result.type not in (pa.bool_(), pa.null()):
        raise QueryError("the filter is not a condition; compare it with something")
    result = result.cast(pa.bool_())
    return pa.repeat(result, count) if isinstance(result, pa.Scalar) else result


class _Evaluation:
    def __init__(self, column: Column, count: int) -> None:
        self.column, self.count = column, count

    def value(self, node: Any) -> Any:
        try:
            if not isinstance(node, dict):
                return pa.scalar(node)
            if "property" in node:
                return self.column(node["property"])
            if "op" in node:
                return self.operation(node["op"].lower(), *node["args"])
            return pa.scalar(parse_interval(node.get("timestamp") or node["date"])[0], _TIME)
        except QueryError:
            raise
        except (
            pa.ArrowException, shapely.errors.ShapelyError, ValueError, TypeError, LookupError,
            AttributeError, OverflowError,
        ) as error:  # fmt: skip
            reason = str(error) if type(error) is ValueError else "check its arguments and types"
            raise QueryError(f"the filter cannot use {json.dumps(node):.200}: {reason}") from None

    def operation(self, name: str, *args: Any) -> Any:
        if name in ("and", "or"):
            values = [self.value(arg).cast(pa.bool_()) for arg in args]
            return reduce(pc.and_kleene if name == "and" else pc.or_kleene, values)
        if name in _COMPARISONS:
            return self.compare(name, *args)
        if name in _ARITHMETIC:
            return _ARITHMETIC[name](*(self.value(arg).cast(pa.float64()) for arg in args))
        if name in _TEMPORAL:
            return self.temporal(name, *args)
        if name.startswith("s_") and name[2:] in _SPATIAL:
            return self.spatial(name[2:], *args)
        if name in _SETS:
            return self.sets(name, *args)
        if (method := getattr(self, f"op_{name}", None)) is None:
            raise QueryError(f"the filter's operator {name!r} is unknown or not supported")
        return method(*args)

    def compare(self, name: str, left: Any, right: Any) -> Any:
        values = [self.value(left), self.value(right)]
        if any(pa.types.is_timestamp(value.type) for value in values):
            values = [_as_time(value) for value in values]
            if any(isinstance(node, dict) and "date" in node for node in (left, right)):
                values = [pc.floor_temporal(value, unit="day") for value in values]
        elif any(value.type == pa.null() for value in values):
            return pa.scalar(None, pa.bool_())
        return pc.call_function(_COMPARISONS[name], values)

    def op_not(self, node: Any) -> Any:
        return pc.invert(self.value(node).cast(pa.bool_()))

    def op_isnull(self, node: Any) -> Any:
        return pc.is_null(self.value(node))

    def op_between(self, node: Any, low: Any, high: Any) -> Any:
        return pc.and_kleene(self.compare(">=", node, low), self.compare("<=", node, high))

    def op_in(self, node: Any, choices: list[Any]) -> Any:
        values = self.value(node)
        if values.type == pa.string() and all(isinstance(choice, str) for choice in choices):
            found = pc.is_in(values, pa.array(choices, pa.string()))
            return pc.if_else(pc.is_valid(values), found, None)
        return reduce(pc.or_kleene, (self.compare("=", node, choice) for choice in choices))

    def op_like(self, node: Any, pattern: Any) -> Any:
        return pc.match_like(self.value(node).cast(pa.string()), self.value(pattern).as_py())

    def op_casei(self, node: Any) -> Any:
        return pc.utf8_lower(self.value(node))

    def op_accenti(self, node: Any) -> Any:
        return pc.replace_substring_regex(pc.utf8_normalize(self.value(node), "NFD"), r"\pM", "")

    def op_t_disjoint(self, left: Any, right: Any) -> Any:
        return pc.invert(self.temporal("t_intersects", left, right))

    def temporal(self, name: str, left: Any, right: Any) -> Any:
        first, second = self.interval(left), self.interval(right)
        conditions = (
            pc.call_function(_COMPARISONS[sign], [first[int(i)], second[int(j)]])
            for i, sign, j in map(str.split, _TEMPORAL[name])
        )
        return reduce(pc.and_kleene, conditions)

    def interval(self, node: Any) -> list[Any]:
        node = node.get("date", node) if isinstance(node, dict) else node
        ends = node["interval"] if isinstance(node, dict) and "interval" in node else [node, node]
        return [self.end(end, side) for side, end in zip((0, 1), ends, strict=True)]

    def end(self, node: Any, side: int) -> Any:
        if not isinstance(node, str):
            return _as_time(self.value(node))
        return pa.scalar(parse_interval(node)[side] or (-(2**62), 2**62)[side], _TIME)

    def spatial(self, name: str, left: Any, right: Any) -> pa.Array:
        first, second = self.shape(left), self.shape(right)
        missing = shapely.is_missing(first) | shapely.is_missing(second)
        return pa.array(getattr(shapely, name)(first, second), mask=missing)

    def shape(self, node: dict[str, Any]) -> Any:
        if "property" in node:
            return shapely.from_wkb(self.value(node).to_numpy(zero_copy_only=False))
        if "type" in node:
            return [shapely.from_geojson(json.dumps(node))] * self.count
        box = node["bbox"]
        return [box_shape(parse_box(box[:2] + box[3:5] if len(box) == 6 else box))] * self.count

    def sets(self, name: str, left: Any, right: Any) -> pa.Array:
        rows = [
            [node] * self.count if isinstance(node, list) else self.value(node).to_pylist()
            for node in (left, right)
        ]
        pairs = zip(*rows, strict=True)
        found = [None if None in pair else _SETS[name](*map(set, pair)) for pair in pairs]
        return pa.array(found, pa.bool_())


def _as_time(value: Any) -> Any:
    if isinstance(value, pa.StringScalar):
        return pa.scalar(parse_interval(value.as_py())[0], _TIME)
    if not pa.types.is_temporal(value.type) and value.type != pa.null():
        raise ValueError("write a time as TIMESTAMP('2023-06-01T00:00:00Z') or DATE('2023-06-01')")
    return value.cast(_TIME, safe=False)
