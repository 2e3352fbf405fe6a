"""Start an S3 store, a dask cluster, pgstac and the STAC API as local processes.

python -m deploy.stack                 until Ctrl-C; prints the settings for another shell
python -m deploy.stack -- COMMAND...   for as long as COMMAND runs, with those settings
"""

import argparse
import os
import shlex
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from deploy.process import Service
from deploy.services import Api, Database, Scheduler, Store, Worker


@dataclass
class Stack:
    store: Store
    scheduler: Scheduler
    workers: list[Worker]
    database: Database
    api: Api

    @property
    def services(self) -> list[Service]:
        """In the order in which they can start."""
        return [self.store, self.scheduler, *self.workers, self.database, self.api]

    def environment(self) -> dict[str, str]:
        return self.store.environment() | {
            "STACK_BUCKET": f"s3://{self.store.bucket}",
            "STACK_SCHEDULER": self.scheduler.address,
            "STACK_PGSTAC": self.database.dsn,
            "STACK_API": self.api.url,
        }


@contextmanager
def running_stack(folder: Path, workers: int = 2) -> Iterator[Stack]:
    """All services, with their data and logs under `folder`; stopped on the way out."""
    store = Store(folder / "store")
    keys = store.environment()
    scheduler = Scheduler(folder / "scheduler", keys)
    team = [Worker(folder / f"worker-{n + 1}", scheduler.address, keys) for n in range(workers)]
    database = Database(folder / "database")
    stack = Stack(store, scheduler, team, database, Api(folder / "api", database))
    with ExitStack() as started:
        for service in stack.services:
            started.callback(service.stop)
            if service is not stack.api:
                service.launch()
        for service in stack.services:
            service.start()
        yield stack


def _serve(stack: Stack, folder: Path) -> int:
    exports = "".join(f"export {k}={shlex.quote(v)}\n" for k, v in stack.environment().items())
    (folder / "env.sh").write_text(exports)
    print(exports, end="", flush=True)
    print(f"Ready. In another shell: . {folder / 'env.sh'}\nCtrl-C stops it.", file=sys.stderr)
    while all(service.is_running for service in (stack.store, stack.database, stack.api)):
        time.sleep(0.5)
    ended = next(service for service in stack.services if not service.is_running)
    print(f"{ended.folder.name} ended:\n{ended.recent_log()[-2000:]}", file=sys.stderr)
    return 1


def main() -> int:
    parser = argparse.ArgumentParser(
        prog="python -m deploy.stack",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--folder", type=Path, help="keep data and logs here (default: temporary)")
    parser.add_argument("--workers", type=int, default=2, help="dask workers (default: 2)")
    parser.add_argument("command", nargs="*", metavar="COMMAND")
    arguments = parser.parse_args()
    for ending in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(ending, signal.default_int_handler)
    try:
        with tempfile.TemporaryDirectory(prefix="thermotile-stack-") as temporary:
            os.chmod(temporary, 0o711)  # PostgreSQL may run as another user
            folder = (arguments.folder or Path(temporary)).resolve()
            with running_stack(folder, arguments.workers) as stack:
                if not arguments.command:
                    return _serve(stack, folder)
                own = {k: v for k, v in os.environ.items() if not k.startswith("AWS_")}
                return subprocess.run(arguments.command, env=own | stack.environment()).returncode
    except KeyboardInterrupt:
        return 130 if arguments.command else 0
    except (RuntimeError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1


if __name__ == "__main__":
    sys.exit(main())
