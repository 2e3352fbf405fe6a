"""Plant errors at random in kernels and coefficient tables, and count those that tests catch."""

import argparse
import json
import shutil
import sys
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from benchmarks.measure import ROOT, data, print_table, scratch
from benchmarks.planted import forks
from benchmarks.planted.errors import PACKAGE, Error, draw
from benchmarks.planted.names import Names

# The other tests are of files, servers and commands, or compare with our own earlier output.
TESTS = (
    "kernels/test_*.py",
    "sensors/test_*.py",
    "methods/**/test_*.py",
    "steps/test_*.py",
    "analysis/composite/**/test_*.py",
    "analysis/validation/test_*.py",
    "analysis/test_composite.py",
    "analysis/test_cycle.py",
)
_CONTROLS = 3
"""This many errors are first planted with no change, to show that planting fails no test."""


class Trials:
    """A copy of the tree, and what each of its tests costs and reaches when nothing is planted."""

    def __init__(self, copy: Path) -> None:
        self.copy, self.names, self.tests = copy, Names(copy), {}
        forks.load_libraries()
        for file in sorted(file for pattern in TESTS for file in (copy / "tests").glob(pattern)):
            if not (saved := file.with_suffix(".json")).exists():
                saved.write_text(json.dumps(forks.survey(copy, str(file.relative_to(copy)))))
            self.tests |= json.loads(saved.read_text())
        if failed := [name for name, test in self.tests.items() if test["outcome"] == "failed"]:
            sys.exit(f"These tests fail with no error planted: {', '.join(failed)}")
        self.tests = {name: test for name, test in self.tests.items() if "opened" in test}
        for test in self.tests.values():
            called = {name for call in test["calls"] for name in self.names.at(*call)}
            test["reach"] = called | set(test["opened"])
        self.traced = self.names.plain & set().union(*(t["reach"] for t in self.tests.values()))

    def run(self, error: Error, seconds: float) -> dict:
        """Plant an error, and run the tests that reach it, for at most about `seconds` of CPU.

        The tests that mirror its file come first, and the cheapest first among those.
        """
        if error.path.endswith(".py"):
            defined = self.names.at(error.path, error.line)
            stale = self.names.users(defined)
            signs = self.names.users(defined, stop=self.traced.__contains__)
        else:
            stale, signs = set(), {error.path}
        folder = Path(error.path).relative_to(PACKAGE).parts[:-1]
        mirror = "/".join(["tests", *folder[: 2 if folder[0] == "methods" else 1], ""])

        def cost(name: str, paid: set) -> float:
            test, file = self.tests[name], name.split("::")[0]
            unpaid = (s for fixture, s in test["fixtures"].items() if (file, fixture) not in paid)
            return test["seconds"] + sum(unpaid)

        reaching = [name for name, test in self.tests.items() if test["reach"] & signs]
        own = f"/test_{Path(error.path).name}"
        reaching.sort(key=lambda n: (not n.startswith(mirror), own not in n, cost(n, set())))
        by_file: dict[str, dict[str, float]] = {}
        paid: set[tuple[str, str]] = set()
        for name in reaching:
            if (needed := cost(name, paid)) <= seconds:
                seconds -= needed
                file = name.split("::")[0]
                paid |= {(file, fixture) for fixture in self.tests[name]["fixtures"]}
                by_file.setdefault(file, {})[name] = cost(name, set())
        rounds: list[dict[str, float]] = [{}, {}]
        for file, tests in by_file.items():
            rounds[not file.startswith(mirror)] |= tests
        caught_by, how = forks.first_failure(self.copy, error, stale, rounds) or (None, "survived")
        return {
            "error": error,
            "how": how,
            "caught_by": caught_by,
            "tests": [name for tests in rounds for name in tests],
            "reaching": len(reaching),
        }


def main(arguments: Sequence[str] = ()) -> None:
    parser = argparse.ArgumentParser("python -m benchmarks planted", description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--count", type=int, default=100, help="number of errors")
    parser.add_argument("--only", default="*", help="pattern of files, such as 'methods/lst/*'")
    parser.add_argument(
        "--seconds", type=float, default=15, help="CPU time of tests for each error"
    )
    parser.add_argument(
        "--copy", type=Path, help="keep the copy here; use it as it is if it exists"
    )
    parser.add_argument("--log", type=Path, help="append each error and its tests, as JSON lines")
    options = parser.parse_args(arguments)
    data()
    with scratch() as temporary:
        if not (copy := (options.copy or temporary / "tree").resolve()).exists():
            skipped = shutil.ignore_patterns(".*", "build", "dist", "thermotile-demo", "*.pyc")
            shutil.copytree(ROOT, copy, ignore=skipped)
        trials, outcomes = Trials(copy), {"kernels": Counter(), "tables": Counter()}
        errors = draw(copy, options.seed, options.count, options.only)
        for error in errors[:_CONTROLS]:
            if test := trials.run(error._replace(new=error.old), 1)["caught_by"]:
                sys.exit(f"{test} fails when {error.path} is planted with no change.")
        for error in errors:
            result = trials.run(error, options.seconds)
            outcomes["kernels" if error.path.endswith(".py") else "tables"][result["how"]] += 1
            if not result["caught_by"]:
                run = f"{len(result['tests'])} of the {result['reaching']} tests that reach it"
                print(f"{error} passed {run}", flush=True)
            if options.log:
                with options.log.open("a") as log:
                    print(json.dumps(result), file=log)
    outcomes["all"] = outcomes["kernels"] + outcomes["tables"]
    print_table(
        f"Planted errors, seed {options.seed}",
        ["In", "Planted", "Caught", "Of those, by an assertion"],
        [[n, c.total(), c.total() - c["survived"], c["assertion"]] for n, c in outcomes.items()],
    )
