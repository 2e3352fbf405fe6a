"""The errors that `python -m benchmarks planted` can plant, and the kernels that each reaches."""

import random

from benchmarks.planted.errors import PACKAGE, code_sites, table_entries, wrong_number
from benchmarks.planted.names import Names

CODE = """_BLOCK = 128
@kernel(cache=1)
def f(a: Literal[2]) -> float:
    if (a  # a - b
        ) <= 1e-9:
        raise ValueError(f"{a + 3}")
    a *= -np.sin(a) // 2.5
    return min(a, a + 1)
"""


def test_each_site_in_code_is_found_and_what_cannot_matter_is_not():
    sites = list(code_sites("f.py", CODE))
    assert sorted((site.line, site.old, site.new) for site in sites) == [
        (5, "<=", ">="), (7, "*", "/"), (7, "-", "+"), (7, "2.5", ""), (7, "sin", "cos"),
        (8, "+", "-"), (8, "1", ""), (8, "min", "max"),
    ]  # fmt: skip
    assert "a /= -np.sin(a)" in next(site for site in sites if site.old == "*").plant(CODE)


def test_a_tables_numbers_are_grouped_by_key_or_column():
    text = '# 1998\n[noaa-7]\nsource = "2008"\n4.planck = [9.5,\n  -1e-06]\nmask = 0b11\n'
    for name, table in (("t.toml", text), ("t.csv", "a,o3\n9.5,0b11\n-1e-06\n")):
        found = [[site.old for site in entry] for entry in table_entries(name, table)]
        assert found == [["9.5", "-1e-06"], ["0b11"]]


def test_a_wrong_number_is_a_number_and_is_wrong():
    chance = random.Random(0)
    for text in ("0", "7", "10", "0.0", "-0.00492", "12_000.0", "1.5e-06", "0b1100") * 30:
        assert eval(wrong_number(text, chance, signed=True)) != eval(text)


def test_an_error_reaches_its_callers_in_other_files(tmp_path):
    (package := tmp_path / PACKAGE).mkdir(parents=True)
    (package / "a.py").write_text("STEP = 2\ndef callee(): return STEP\ndef other(): pass\n")
    (package / "b.py").write_text("from thermotile import a\ndef caller(): return a.callee()\n")
    names = Names(tmp_path)
    users = names.users(names.at(f"{PACKAGE}/a.py", 1))
    assert {name for _, name in users} == {"STEP", "callee", "caller"}
