import numpy as np

from thermotile.methods.scan_lines.kernels import line_statistics
from thermotile.methods.scan_lines.kernels.line_statistics import sample_runs


def test_300_of_1000_pixels_are_every_fourth_run_of_64_under_any_tiling():
    counted = []
    for left in range(-3, 997, 100):
        runs = sample_runs(left, 106, 3, 1000, 300)
        counted += (runs.columns[runs.counted] + left).tolist()
    assert counted == [x for start in (0, 256, 512, 768) for x in range(start, start + 64)]
    assert (sample_runs(247, 106, 3, 1000, 300).columns + 247).tolist() == list(range(253, 323))


def test_pieces_of_the_same_lines_add_up_and_join_in_order():
    first, second = {2: np.array([5.0]), 0: np.array([1.0, 2])}, {2: np.array([3.0]), 3: np.ones(1)}
    merged = line_statistics.merge_pieces(first, second)
    assert line_statistics.join_pieces(merged).tolist() == [1, 2, 8, 1]
