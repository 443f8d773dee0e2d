"""A program that runs one throwaway server, and cleans up after it however pytest ends.

Its argument is the path of `counterfoil-server`. It prints the address once the server is serving,
and reports a failure on standard error. When its standard input has a line or ends, as it does even
if pytest is killed, it stops the server and removes the server's directory.
"""

import json
import select
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Self

START_SECONDS = 120
STOP_SECONDS = 30
POLL_SECONDS = 0.05
LOG_LINES_IN_ERROR = 30


class ServerFailed(Exception):
    """The server did not start, or ended too soon. The message includes its last output."""


class Server:
    """A server process on a free port of the loopback, with all its files in `directory`."""

    def __init__(self, program: str, directory: Path) -> None:
        self._log = directory / "server.log"
        command = [program, "serve", "--data-dir", str(directory / "data")]
        command += ["--listen", "127.0.0.1:0", "--log-format", "json"]
        with self._log.open("wb") as log:
            self._process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=log, stderr=log
            )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._process.terminate()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(STOP_SECONDS)
        self._process.kill()
        self._process.wait()

    def wait_for_address(self) -> str:
        deadline = time.monotonic() + START_SECONDS
        while self._process.poll() is None:
            for line in self._log_lines():
                with suppress(ValueError):
                    match json.loads(line):
                        case {"event": "serving", "address": str(address)}:
                            return address
            if time.monotonic() > deadline:
                raise self._failure(f"did not start in {START_SECONDS} seconds")
            time.sleep(POLL_SECONDS)
        raise self._failure(f"did not start: it {self._ending()}")

    def wait_until_unneeded(self) -> None:
        while not select.select([sys.stdin], [], [], POLL_SECONDS)[0]:
            if self._process.poll() is not None:
                raise self._failure(f"{self._ending()} while the tests ran")

    def _ending(self) -> str:
        code = self._process.returncode
        return f"was killed by signal {-code}" if code < 0 else f"exited with code {code}"

    def _failure(self, what_happened: str) -> ServerFailed:
        lines = self._log_lines()[-LOG_LINES_IN_ERROR:]
        heading = "Its output ends:" if lines else "It wrote nothing."
        message = f"The throwaway Counterfoil server {what_happened}. {heading}"
        return ServerFailed("\n  ".join([message, *lines]))

    def _log_lines(self) -> list[str]:
        return self._log.read_text(errors="replace").splitlines()


def supervise(program: str, directory: Path) -> None:
    with Server(program, directory) as server:
        print(server.wait_for_address(), flush=True)
        server.wait_until_unneeded()


def stop_abandoned_postgres(program: str, directory: Path) -> None:
    """A killed server leaves its Postgres running. The next takes it over, and stops it in turn."""
    if any(directory.rglob("postmaster.pid")):
        with Server(program, directory) as successor:
            successor.wait_for_address()


def main(program: str) -> None:
    signal.signal(signal.SIGTERM, lambda *_: sys.exit("The throwaway server was told to stop."))
    with tempfile.TemporaryDirectory(prefix="counterfoil-pytest-") as directory:
        try:
            supervise(program, Path(directory))
        except (ServerFailed, OSError) as error:
            print(error, file=sys.stderr, flush=True)
        finally:
            stop_abandoned_postgres(program, Path(directory))


if __name__ == "__main__":
    main(sys.argv[1])
