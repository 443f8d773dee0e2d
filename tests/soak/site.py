"""Two replicas whose monitor sweeps without rest, and the ledgers that they serve."""

import threading
from contextlib import ExitStack, contextmanager

from tests.api import Api
from tests.harness import Server
from tests.hurried import HURRIED
from tests.receiver import Receiver
from tests.soak.tally import Tally

LEDGERS = ("north", "south", "west")
_RESTLESS = "--sweep-percent", "100", "--sweep-rest-seconds", "0", "--month-end-day", "1"
_GONE = "ExecuteBatchError raised in core"
"""What gRPC itself logs when a caller leaves just as its answer is sent."""


class Site:
    def __init__(self, directory, database, replicas):
        self.directory = directory
        self.database = database
        self.replicas = replicas
        self.apis = [Api(replica.address, "") for replica in replicas]
        self.tally = Tally()
        self.calendars = {ledger: threading.Lock() for ledger in LEDGERS}
        """Held while a ledger's periods or time zone change, so that each closing is undone."""

    def alarming_log_lines(self):
        return [
            line
            for replica in self.replicas
            for line in replica.output().splitlines()
            if ("Traceback" in line and _GONE not in line) or '"level":"critical"' in line
        ]


@contextmanager
def open_site(directory, database):
    with ExitStack() as stack:
        env = HURRIED | stack.enter_context(Receiver()).env
        replicas = [Server(directory / "data", database, *_RESTLESS, env=env) for _ in range(2)]
        for replica in replicas:
            replica.launch()
            stack.callback(replica.kill)
        for replica in replicas:
            replica.wait_until_serving()
        yield Site(directory, database, replicas)
