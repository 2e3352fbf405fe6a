"""The tests for dropped lines, shifted lines and spikes, each tried from both sides."""

import numpy as np
import pytest

from thermotile.methods.scan_lines.kernels import repair

NAN = np.nan
REACH = 4


def test_the_sums_of_a_line_worked_by_hand():
    assert repair.line_sums(np.float32([[2, 2, 5, NAN, 4, 3]])).tolist() == [[4, 13, 2, 4]]


def dropped(level=0, count=1000, changes=0, lines=(10, 11), above=(1000, 1000), others=1000):
    """Good lines have 1,000 values near 50 that change by 2. `above` is a count and changes."""
    sums = np.tile([1000.0, 50_000, others, 2000], (30, 1))
    sums[lines[0] - 1] = above[0], 50 * above[0], above[1], above[0]
    sums[list(lines)] = count, level * count, changes, 0
    return repair.dropped_runs(sums, 3)


@pytest.mark.parametrize(
    ("found", "missed"),
    [
        ({"changes": 20}, {"changes": 21}),
        ({"level": 54.1}, {"level": 53.9}),
        ({"level": 45.9}, {"level": 46.1}),
        (
            {"level": 50, "count": 89, "above": (900, 900)},
            {"level": 50, "count": 91, "above": (900, 900)},
        ),
        ({"above": (801, 800)}, {"above": (799, 800)}),
        ({"above": (1000, 8), "others": 20}, {"above": (1000, 7), "others": 20}),
        ({"lines": (10, 11, 12)}, {"lines": (10, 11, 12, 13)}),
        ({"lines": (1,)}, {"lines": (0,)}),
        ({"lines": (28,)}, {"lines": (29,)}),
    ],
)
def test_the_limits_of_a_dropped_run(found, missed):
    lines = found.get("lines", (10, 11))
    assert dropped(**found) == [(lines[0], lines[-1] + 1)]
    assert dropped(**missed) == []


@pytest.mark.parametrize(("distance", "runs"), [(4, []), (5, [(10, 11)])])
def test_a_line_is_complete_if_none_within_four_is_much_fuller(distance, runs):
    sums = np.tile([500.0, 25_000, 500, 1000], (30, 1))
    sums[10] = 0
    sums[11 + distance] *= 2
    assert repair.dropped_runs(sums, 3) == runs


def test_shift_costs_are_numpys_sums_of_absolute_differences():
    plane = np.random.default_rng(0).random((3, 20), np.float32)
    plane[1, 5] = NAN
    found, columns = np.zeros((2, 5, 2)), np.r_[2:8, 12:18]
    repair.shift_costs(plane, np.array([[2, 8], [12, 18]]), 2, found)
    gaps = np.abs([plane[1:, columns + move] - plane[:-1, columns] for move in range(-2, 3)]).T
    np.testing.assert_allclose(found[..., 0], np.nansum(gaps, axis=0), rtol=1e-6)
    np.testing.assert_array_equal(found[..., 1], np.isfinite(gaps).sum(axis=0))


def shifted(shifts, usual=1.0, seam=3.0, after=1.0, count=1e6, at_rest=None, rival=3.0):
    """Lines cost `usual` in place and 3 when moved. A `seam` costs `after` at its true shift."""
    steps = np.diff([shifts.get(line, 0) for line in range(-1, 40)])
    costs, counts = np.full((40, 2 * REACH + 1), 3.0), np.full((40, 2 * REACH + 1), float(count))
    costs[:, REACH], counts[:, REACH] = np.where(steps, seam, usual), at_rest or count
    costs[steps < 0, 0] = rival
    costs[steps != 0, REACH + steps[steps != 0]] = after
    return repair.shifted_lines(np.stack([costs * counts, counts], axis=-1))


@pytest.mark.parametrize(
    "shifts", [{1: 2}, {10: -3, 11: -3, 13: 4}, {10: 1, 11: 3}, dict.fromkeys(range(5, 21), 2)]
)
def test_planted_shifts_are_found(shifts):
    assert shifted(shifts) == shifts


def test_a_shift_must_be_undone_within_16_lines():
    assert shifted(dict.fromkeys(range(5, 22), 2)) == {}


@pytest.mark.parametrize(
    ("shared", "name", "found", "missed"),
    [
        ({}, "count", 16, 15),
        ({"count": 100}, "at_rest", 199, 201),
        ({"seam": 2}, "after", 2 / np.exp(0.061), 2 / np.exp(0.059)),
        ({"seam": 2, "count": 100}, "after", 2 / np.exp(0.222), 2 / np.exp(0.218)),
        ({}, "rival", 1 / np.exp(0.029), 1 / np.exp(0.031)),
        ({}, "seam", 1.16, 1.14),
        ({}, "usual", 2.24, 2.26),
        ({}, "after", 2.24, 2.26),
    ],
)
def test_the_limits_of_a_shifted_line(shared, name, found, missed):
    """Among 100 pixels, a shift of 3 must gain (1 + 0.6 x 2) / 10."""
    assert shifted({10: 3}, **shared, **{name: found}) == {10: 3}
    assert shifted({10: 3}, **shared, **{name: missed}) == {}


def test_the_rougher_seam_alone_proves_no_shift_and_six_lines_on_each_side_are_usual():
    costs = np.full((30, 5), 9.0)
    costs[:, 2] = 5
    costs[[14, 15], 2] = 3
    costs[[8, 9, 10, 19, 20, 21], 2] = 0  # half of the twelve neighbours: their median is 2.5
    assert repair._is_real_shift(costs, 14, 15, 1)
    costs[15, 2] = 2.8
    assert not repair._is_real_shift(costs, 14, 15, 1)
    costs[15, 2], costs[8, 2] = 3, 5
    assert not repair._is_real_shift(costs, 14, 15, 1)


@pytest.mark.parametrize(("copy", "expected"), [(False, [2, 4, 6, 8]), (True, [0, 0, 10, 10])])
def test_lines_are_interpolated_or_copied_from_the_nearer_side(copy, expected):
    plane = np.full((8, 3), -1, np.float32)
    plane[1], plane[6] = [1, NAN, 1], 11
    filled = repair.fill_lines(plane, 2, 6, copy, np.tile([True, True, False], (4, 1)))
    np.testing.assert_allclose(plane[2:6].T, [np.add(expected, 1), [-1] * 4, [-1] * 4], rtol=1e-6)
    assert filled.tolist() == [[True, False, False]] * 4


def despiked(plane, threshold=3.0, floor=2.0):
    out = plane.copy()
    mask = repair.repair_spikes(plane, np.zeros(plane.shape, bool), threshold, floor, out)
    assert (mask == ((out != plane) & np.isfinite(out))).all()
    return out


@pytest.mark.parametrize(("value", "result"), [(36.1, 15), (35.9, 35.9), (-7.1, 14), (-6.9, -6.9)])
def test_a_spike_lies_three_spreads_from_the_median(value, result):
    """The inner six neighbours span 5, and the floor is 2."""
    plane = np.float32([[12, 18, 14], [11, value, 15], [17, 13, 16]])
    assert despiked(plane)[1, 1] == pytest.approx(result)


@pytest.mark.parametrize("beside", [(1, 0), (0, 1)])
@pytest.mark.parametrize(("neighbour", "result"), [(46.9, 10), (47.1, 50)])
def test_a_spike_differs_from_the_pixels_before_it(beside, neighbour, result):
    plane = np.full((3, 3), 10, np.float32)
    plane[1, 1], plane[beside] = 50, neighbour
    assert despiked(plane)[1, 1] == result


@pytest.mark.parametrize("direction", [(1, 0), (-1, 0), (0, 1), (0, -1)])
@pytest.mark.parametrize(("distance", "result"), [(6, NAN), (7, 10)])
def test_a_missing_pixel_is_filled_if_no_other_lies_within_six(direction, distance, result):
    plane = np.full((15, 15), 10, np.float32)
    plane[7, 7] = plane[tuple(7 + distance * np.array(direction))] = NAN
    np.testing.assert_equal(despiked(plane)[7, 7], result)


@pytest.mark.parametrize("beside", list(np.ndindex(3, 3)))
def test_a_spike_beside_a_missing_pixel_is_kept(beside):
    plane = np.full((3, 4), 10, np.float32)
    plane[1, 1], plane[beside] = 50, NAN
    assert despiked(plane)[1, 1] == (10 if beside == (1, 1) else 50)
