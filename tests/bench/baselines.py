"""The baselines, which show what the machine does without a ledger: pgbench and a gRPC echo."""

import re
import subprocess
import sys
from contextlib import contextmanager

from counterfoil_service.store.embedded.server import binary
from tests.support.harness import REPOSITORY, execute, url_with


class Pgbench:
    """Runs TPC-B at scale 10, with 8 clients and prepared statements."""

    def __init__(self, admin_url):
        execute(admin_url, "CREATE DATABASE pgbench")
        self._url = url_with(admin_url, database="pgbench")
        self._run("--initialize", "--scale=10", "--quiet")

    def rate(self, seconds):
        output = self._run("--client=8", "--jobs=2", "--protocol=prepared", f"--time={seconds}")
        return float(re.search(r"tps = ([\d.]+)", output)[1])

    def _run(self, *arguments):
        command = [binary("pgbench"), *arguments, self._url]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout


@contextmanager
def echo_server():
    """Starts the echo server, and yields its address."""
    command = [sys.executable, "-m", "tests.bench.echo"]
    with subprocess.Popen(command, cwd=REPOSITORY, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process.stdout.readline().strip()
        finally:
            process.kill()
