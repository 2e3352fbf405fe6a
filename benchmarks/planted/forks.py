"""Run tests of a copy of the tree, each time in a fork that has the libraries loaded."""

import importlib
import inspect
import json
import os
import resource
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.machinery import SourceFileLoader
from pathlib import Path
from typing import Any

import numba
import pytest
from numba.core import event
from numba.core.dispatcher import Dispatcher

from benchmarks.planted.errors import PACKAGE, Error
from benchmarks.planted.names import Name

_LIBRARIES = """dask.array distributed hypothesis.extra.numpy matplotlib.figure odc.geo.xr pvlib
pyproj pystac rasterio.warp rioxarray scipy.interpolate scipy.linalg scipy.ndimage scipy.optimize
scipy.signal scipy.spatial scipy.stats shapely typer.testing xarray zarr"""
_MOST_BYTES = 8 * 2**30


def load_libraries() -> None:
    """Import what the tests need, but nothing of thermotile, and start numba's compiler."""
    for name in _LIBRARIES.split():
        importlib.import_module(name)
    numba.njit(lambda x: x + 1)(1)


def survey(tree: Path, file: str) -> dict[str, dict]:
    """Run a file of tests on the unchanged tree. Give each test's outcome, cost and reach."""

    def work() -> dict[str, dict]:
        watcher = _Watcher(tree)
        _pytest([file], watcher)
        return watcher.tests

    return _in_fork(tree, work)


def first_failure(
    tree: Path, error: Error, stale: set[Name], rounds: list[dict[str, float]]
) -> tuple[str, str] | None:
    """Plant an error, and give the first test that fails and how. Give None if all pass.

    Args:
        tree: The copy. It is as before when this returns.
        error: What to plant.
        stale: The definitions that hold the error or use it. numba's cache is off for these.
        rounds: For each run of pytest, the tests and their usual seconds of CPU.
    """
    file = tree / error.path
    text = file.read_text()

    def work() -> tuple[str, str] | None:
        if file.suffix == ".py":
            _import_instead(file, error.plant(text), stale)
        for tests in filter(None, rounds):
            judge = _Judge(tests)
            status = _pytest(["-x", *tests], judge)
            if status != pytest.ExitCode.OK:
                return judge.failure or ("on import", "exception")
        return None

    try:
        if file.suffix != ".py":
            file.write_text(error.plant(text))
        return _in_fork(tree, work)
    except ChildProcessError as death:
        return "the process", str(death)
    finally:
        file.write_text(text)


def _import_instead(file: Path, text: str, stale: set[Name]) -> None:
    """Have Python import `text` for `file`.

    The file itself stays, and so does the cache of its other kernels. numba would not notice that a
    cached kernel's callee has changed, so the `stale` kernels neither read nor write the cache.
    """
    get_code, enable_caching = SourceFileLoader.get_code, Dispatcher.enable_caching

    def planted_code(loader: SourceFileLoader, name: str) -> Any:
        if loader.path == str(file):
            return compile(text, loader.path, "exec", dont_inherit=True)
        return get_code(loader, name)

    def cache_unless_stale(kernel: Dispatcher) -> None:
        enable_caching(kernel)
        if (kernel.py_func.__module__, kernel.py_func.__qualname__.split(".")[0]) in stale:
            kernel._cache.disable()

    SourceFileLoader.get_code, Dispatcher.enable_caching = planted_code, cache_unless_stale


def _pytest(arguments: list[str], plugin: object) -> int:
    quiet = [
        "-q",
        "--tb=no",
        "-p",
        "no:cacheprovider",
        "-p",
        "pytest_timeout",
        "-p",
        "xdist.plugin",
    ]
    folder = f"--basetemp={tempfile.gettempdir()}/pytest"
    with event.install_listener("numba:compiler_lock", _COMPILER):
        return pytest.main([*quiet, folder, "-m", "not services", *arguments], [plugin])


def _in_fork(tree: Path, work: Callable[[], Any]) -> Any:
    with tempfile.TemporaryDirectory(prefix="thermotile-trial-") as folder:
        answer = Path(folder, "answer.json")
        if not (child := os.fork()):
            try:
                _enter(tree, folder)
                answer.write_text(json.dumps(work()))
            finally:
                os._exit(0)
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        if status:
            raise ChildProcessError("endless loop" if status == -signal.SIGPROF else "crash")
        return json.loads(answer.read_text())


def _enter(tree: Path, temporary: str) -> None:
    """Make this process use the copy, in silence and in bounded memory."""
    roots = [str(tree / root) for root in ("pipeline", "tiles", "")]
    sys.path[:0] = roots
    for name in [name for name in sys.modules if name.split(".")[0] == "benchmarks"]:
        del sys.modules[name]
    os.chdir(tree)
    os.environ |= {"PYTHONPATH": os.pathsep.join(roots), "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    tempfile.tempdir = temporary
    for stream in (1, 2):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    resource.setrlimit(resource.RLIMIT_DATA, (_MOST_BYTES, _MOST_BYTES))
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))


class _Compiler(event.Listener):
    """Keep numba's compiling out of a test's cost, and out of its time limit."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._local = threading.local()

    def on_start(self, _: event.Event) -> None:
        held = vars(self._local).setdefault("held", [])
        held.append(
            (time.thread_time(), signal.setitimer(signal.ITIMER_PROF, 0)[0], sys.gettrace())
        )
        sys.settrace(None)

    def on_end(self, _: event.Event) -> None:
        start, allowed, tracer = self._local.held.pop()
        if not self._local.held:
            self.seconds += time.thread_time() - start
        if allowed:
            signal.setitimer(signal.ITIMER_PROF, allowed)
        sys.settrace(tracer)


_COMPILER = _Compiler()


class _Judge:
    """A pytest plugin that notes the first failure, and ends a test that loops for ever."""

    def __init__(self, seconds: dict[str, float]) -> None:
        self.seconds = seconds
        self.failure: tuple[str, str] | None = None

    def pytest_runtest_logstart(self, nodeid: str) -> None:
        signal.setitimer(signal.ITIMER_PROF, 20 + 3 * self.seconds.get(nodeid, 0))

    def pytest_exception_interact(self, node: pytest.Item, call: pytest.CallInfo) -> None:
        asserted = call.excinfo.errisinstance((AssertionError, pytest.fail.Exception))
        self.failure = self.failure or (
            node.nodeid,
            "assertion" if asserted else call.excinfo.typename,
        )


class _Watcher:
    """A pytest plugin that notes what each test and fixture costs, calls and opens."""

    def __init__(self, tree: Path) -> None:
        self.tests: dict[str, dict] = {}
        self._tree, self._package = f"{tree}/", str(tree / PACKAGE)
        self._fixtures: dict[str, dict] = {}
        self._calls: set[tuple[str, int]] = set()
        self._opened: set[str] = set()
        call_kernel = Dispatcher.__call__

        def call_and_note(kernel: Dispatcher, /, *arguments: Any, **keywords: Any) -> Any:
            self._note(kernel.py_func.__code__)
            return call_kernel(kernel, *arguments, **keywords)

        Dispatcher.__call__ = call_and_note
        sys.addaudithook(self._audit)
        threading.settrace(self._trace)

    def _note(self, code: Any) -> None:
        if code.co_filename.startswith(self._package) and code.co_flags & inspect.CO_OPTIMIZED:
            self._calls.add((code.co_filename.removeprefix(self._tree), code.co_firstlineno))

    def _trace(self, frame: Any, *_: Any) -> None:
        if frame.f_code.co_filename.startswith(self._package):
            self._note(frame.f_code)

    def _audit(self, name: str, arguments: tuple) -> None:
        path = str(arguments[0]) if name == "open" else ""
        if path.startswith(self._package) and path.endswith((".toml", ".csv", ".json")):
            self._opened.add(path.removeprefix(self._tree))

    @contextmanager
    def _watching(self, record: dict) -> Iterator[None]:
        outer, self._calls = self._calls, set()
        start, tracer = time.process_time() - _COMPILER.seconds, sys.gettrace()
        sys.settrace(self._trace)
        try:
            yield
        finally:
            sys.settrace(tracer)
            record["seconds"] = time.process_time() - _COMPILER.seconds - start
            record["calls"], self._calls = sorted(self._calls), outer

    @pytest.hookimpl(wrapper=True)
    def pytest_fixture_setup(self, fixturedef: pytest.FixtureDef) -> Any:
        with self._watching(self._fixtures.setdefault(fixturedef.argname, {})):
            return (yield)

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_call(self, item: pytest.Function) -> Any:
        test = self.tests[item.nodeid]
        with self._watching(test):
            yield
        used = {name: self._fixtures[name] for name in item.fixturenames if name in self._fixtures}
        test["calls"] = sorted({call for part in (test, *used.values()) for call in part["calls"]})
        test["fixtures"] = {name: fixture["seconds"] for name, fixture in used.items()}
        # A table is read once in a process, so it counts for the file's later tests too.
        test["opened"] = sorted(self._opened)

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        test = self.tests.setdefault(report.nodeid, {"outcome": "passed"})
        if not report.passed:
            test["outcome"] = report.outcome

    def pytest_collectreport(self, report: pytest.CollectReport) -> None:
        if report.failed:
            self.tests[report.nodeid] = {"outcome": "failed"}
