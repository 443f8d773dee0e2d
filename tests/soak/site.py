"""Two replicas whose monitor sweeps without a pause, and the ledgers that they serve."""

import threading
from contextlib import ExitStack, contextmanager

from tests.soak.tally import Tally
from tests.support.api import Api
from tests.support.harness import Server, is_traceback, query
from tests.support.hurried import HURRIED, RESTLESS
from tests.support.receiver import Receiver

LEDGERS = ("north", "south", "west")
_FLAGS = *RESTLESS, "--month-end-day", "1"
_BUSY_SESSIONS = """
    SELECT pid, state, pg_blocking_pids(pid), left(regexp_replace(query, '\\s+', ' ', 'g'), 100)
    FROM pg_stat_activity
    WHERE datname = current_database() AND xact_start < now() - interval '10 seconds'
"""


class Site:
    def __init__(self, directory, database, spare_database, replicas):
        self.directory = directory
        self.database = database
        self.spare_database = spare_database
        """An empty database, into which the ledgers are restored."""
        self.replicas = replicas
        self.apis = [Api(replica.address, "") for replica in replicas]
        self.tally = Tally()
        self.calendars = {ledger: threading.Lock() for ledger in LEDGERS}
        """A lock for each ledger's periods and time zone, so that each closing gets undone."""
        self.reindexing = threading.Lock()
        """This lock is held during a REINDEX CONCURRENTLY, and the cleanup after it."""

    def alarming_log_lines(self):
        return [
            line
            for replica in self.replicas
            for line in replica.output().splitlines()
            if is_traceback(line) or '"level":"critical"' in line
        ]

    def long_transactions(self):
        """Describes the long-running transactions, to help explain why a soak is stuck."""
        return [
            f"session {pid} is {state}, waits for {blockers}, and last ran {statement}"
            for pid, state, blockers, statement in query(self.database.admin_url, _BUSY_SESSIONS)
        ]


@contextmanager
def open_site(directory, database, spare_database):
    with ExitStack() as stack:
        env = HURRIED | stack.enter_context(Receiver()).env
        replicas = [Server(directory / "data", database, *_FLAGS, env=env) for _ in range(2)]
        for replica in replicas:
            replica.launch()
            stack.callback(replica.kill)
        for replica in replicas:
            replica.wait_until_serving()
        yield Site(directory, database, spare_database, replicas)
