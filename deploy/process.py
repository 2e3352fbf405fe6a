"""A server as a child process on loopback, which can be started, killed and started again."""

import contextlib
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path
from typing import Any, Self

HOST = "127.0.0.1"

_given_ports: set[int] = set()


class MissingProgramError(RuntimeError):
    """A server is not installed."""


def free_port() -> int:
    """A port that nothing listens on, and that this process has not been given before."""
    while True:
        with socket.socket() as probe:
            probe.bind((HOST, 0))
            port = probe.getsockname()[1]
        if port not in _given_ports:
            _given_ports.add(port)
            return port


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        probe.settimeout(1)
        return probe.connect_ex((HOST, port)) == 0


def find_program(name: str, remedy: str, *folders: Path) -> str:
    """Look beside this Python, in `folders`, then on the PATH."""
    places = [Path(sys.executable).parent, *folders, os.environ.get("PATH", "")]
    if found := shutil.which(name, path=os.pathsep.join(map(str, places))):
        return found
    raise MissingProgramError(f"{name} was not found; {remedy}")


class Service:
    """Subclasses say how to run a server and how to tell that it answers.

    Its data and log are in `folder`. It keeps its ports and data when started again.
    """

    stop_signal = signal.SIGTERM

    def __init__(self, folder: Path, environment: dict[str, str] | None = None) -> None:
        self.folder = Path(folder).resolve()
        self.folder.mkdir(parents=True, exist_ok=True)
        self.log = self.folder / "log.txt"
        self.process: subprocess.Popen[bytes] | None = None
        self.extra_environment = environment or {}

    def command(self) -> list[str]:
        raise NotImplementedError

    def is_ready(self) -> bool:
        raise NotImplementedError

    def process_options(self) -> dict[str, Any]:
        # The user's own cloud and database settings must not redirect a local stack.
        inherited = {k: v for k, v in os.environ.items() if not k.startswith(("AWS_", "PG"))}
        quiet = {
            "AWS_EC2_METADATA_DISABLED": "true",
            "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
        }
        return {"cwd": self.folder, "env": inherited | quiet | self.extra_environment}

    @property
    def is_running(self) -> bool:
        return self.process is not None and self.process.poll() is None

    def launch(self) -> None:
        """Start the process, if it is not running, without waiting for it to answer."""
        if self.is_running:
            return
        self.kill()
        command = self.command()
        with self.log.open("ab") as log:
            self.log_start = log.tell()
            self.process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
                **self.process_options(),
            )

    def start(self, timeout: float = 240) -> Self:
        """Start the server, and wait until it answers."""
        self.launch()
        deadline = time.monotonic() + timeout
        try:
            while not self.is_ready():
                if not self.is_running or time.monotonic() > deadline:
                    ending = self.recent_log()[-2000:]
                    raise RuntimeError(f"{self.folder.name} did not start; {self.log}:\n{ending}")
                time.sleep(0.1)
        except BaseException:
            self.kill()
            raise
        return self

    def recent_log(self) -> str:
        """What the server has written since it was last launched."""
        return self.log.read_bytes()[self.log_start :].decode(errors="replace")

    def stop(self, timeout: float = 10) -> None:
        """Ask the server to end, and kill it if it does not."""
        if self.process is not None and self.is_running:
            self.process.send_signal(self.stop_signal)
            with contextlib.suppress(subprocess.TimeoutExpired):
                self.process.wait(timeout)
        self.kill()

    def kill(self) -> None:
        """SIGKILL the server and its children: the process group made for it, and no other."""
        if self.process is not None:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(self.process.pid, signal.SIGKILL)
            self.process.wait()
            self.process = None

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *exception: object) -> None:
        self.stop()
