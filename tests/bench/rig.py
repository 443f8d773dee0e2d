"""A server in its default configuration, and the means to observe it."""

import shutil
import tempfile
import threading
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil

from tests.support.api import Api
from tests.support.harness import Server, execute, query, running_postgres


class Rig:
    def __init__(self, server, admin_url):
        self.server, self.admin_url = server, admin_url

    def settle(self, ledger):
        """Lets one measurement's background work finish before the next begins."""
        self.wait_for_checkpoint(ledger)
        execute(self.admin_url, "CHECKPOINT")

    def wait_for_checkpoint(self, ledger):
        Api(self.server.address, ledger).GetCheckpoint(timeout=600)

    def ledger_bytes(self):
        """Returns the size of all ledger tables and of private data, including their indexes."""
        sizes = (
            "SELECT sum(pg_total_relation_size(oid)) FROM pg_class "
            "WHERE relnamespace::regnamespace::text IN ('ledger', 'private') AND relkind = 'r'"
        )
        return int(query(self.admin_url, sizes)[0][0])

    def connections(self):
        count = "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database()"
        return query(self.admin_url, count + " AND backend_type = 'client backend'")[0][0] - 1

    def memory_megabytes(self):
        """Returns the memory of the server and its descendants, counting shared pages once."""
        server, total = psutil.Process(self.server.process.pid), 0
        for process in [server, *server.children(recursive=True)]:
            with suppress(psutil.Error):
                memory = process.memory_full_info()
                total += getattr(memory, "pss", memory.rss)
        return total / 1e6

    def cpu_seconds(self):
        """Returns the CPU time that the server, Postgres and their descendants have used."""
        checkpointer = "SELECT pid FROM pg_stat_activity WHERE backend_type = 'checkpointer'"
        postgres = psutil.Process(query(self.admin_url, checkpointer)[0][0]).parent()
        total = 0
        for root in (psutil.Process(self.server.process.pid), postgres):
            for process in [root, *root.children(recursive=True)]:
                with suppress(psutil.Error):
                    times = process.cpu_times()
                    total += times.user + times.system + times.children_user + times.children_system
        return total


@contextmanager
def open_rig():
    """Starts the embedded Postgres before the server, so that it outlives the server's restarts."""
    with ExitStack() as stack:
        directory = Path(tempfile.mkdtemp(prefix="counterfoil-bench-"))
        stack.callback(shutil.rmtree, directory)
        postgres = stack.enter_context(running_postgres(directory / "data/postgres"))
        yield Rig(stack.enter_context(Server(directory / "data")), postgres.admin_url)


@contextmanager
def sampling(measure, interval_seconds):
    """Yields a list that fills with measurements while the block runs."""
    samples, done = [measure()], threading.Event()

    def sample():
        while not done.wait(interval_seconds):
            samples.append(measure())

    thread = threading.Thread(target=sample)
    thread.start()
    try:
        yield samples
    finally:
        done.set()
        thread.join()
