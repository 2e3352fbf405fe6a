"""Fixtures for real servers, started by the code of the local stack. Mark their tests `services`.

Every service has `start()`, which waits until it answers, `kill()` (SIGKILL) and `stop()`. Started
again, it has the same address and data.
"""

import os
import sys
import tempfile
import uuid
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import pytest

from deploy.process import MissingProgramError
from deploy.services import Api, Database, Scheduler, Store, Worker


@contextmanager
def server_folder():
    """A folder that the user `postgres` can reach too, unlike pytest's."""
    with tempfile.TemporaryDirectory(prefix="thermotile-test-") as folder:
        os.chmod(folder, 0o711)
        try:
            yield Path(folder)
        except MissingProgramError as error:
            from tests.conftest import unavailable

            unavailable(str(error))


def point_at(monkeypatch, environment):
    """Send this process's S3 requests, and its children's, where `environment` says."""
    import s3fs

    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    s3fs.S3FileSystem.clear_instance_cache()


def run_command(arguments, environment, log):
    """Be the `thermotile` command, in a forked process, with standard error going to `log`."""
    import dask

    from thermotile.cli import main

    os.environ.clear()
    os.environ.update(environment)
    dask.config.refresh()
    os.dup2(os.open(log, os.O_WRONLY), 2)
    sys.argv = ["thermotile", *arguments]
    main()


@dataclass
class Cluster:
    scheduler: Scheduler
    workers: list[Worker]

    @property
    def address(self):
        return self.scheduler.address

    def start(self):
        """Start whatever is not running. Workers do not outlive their scheduler."""
        if not self.scheduler.is_running:
            self.kill()
        for service in (self.scheduler, *self.workers):
            service.launch()
        for service in (self.scheduler, *self.workers):
            service.start()

    def kill(self):
        for service in (*self.workers, self.scheduler):
            service.kill()


@contextmanager
def running_cluster(environment, workers=2):
    """A `dask scheduler` and its workers, with `environment` added to their own."""
    with server_folder() as folder, ExitStack() as stack:
        scheduler = Scheduler(folder / "scheduler", environment)
        team = [Worker(folder / f"w{n}", scheduler.address, environment) for n in range(workers)]
        cluster = Cluster(scheduler, team)
        stack.callback(cluster.kill)
        cluster.start()
        yield cluster


@pytest.fixture(scope="session")
def store():
    """SeaweedFS, shared by the session. Tests ask for `s3`, and for this to kill it."""
    with server_folder() as folder:
        server = Store(folder).start()
        yield server
        server.kill()


@pytest.fixture
def s3(store, monkeypatch):
    """The URL of an empty prefix on a running store, with this process set up to reach it."""
    store.start()
    point_at(monkeypatch, store.environment())
    return f"s3://{store.bucket}/{uuid.uuid4().hex[:12]}"


@pytest.fixture(scope="session")
def shared_cluster(store):
    with running_cluster(store.environment()) as cluster:
        yield cluster


@pytest.fixture
def cluster(shared_cluster):
    """A scheduler and two workers that reach the store; whatever a test killed is restarted."""
    shared_cluster.start()
    return shared_cluster


@pytest.fixture(scope="session")
def database():
    """PostgreSQL with pgstac; see its `dsn`."""
    with server_folder() as folder, Database(folder) as server:
        yield server


@pytest.fixture(scope="session")
def api(database):
    """The STAC API over `database`; see its `url`."""
    with server_folder() as folder, Api(folder, database) as server:
        yield server
