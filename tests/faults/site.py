"""A small production site: two replicas, and a primary with a synchronous standby."""

import signal
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from urllib.parse import urlsplit

import grpc
from grpc_health.v1 import health_pb2, health_pb2_grpc

from tests.faults.nodes import Node
from tests.support.api import Api
from tests.support.harness import Postgres, Server, is_traceback, wait_until
from tests.support.relay import Relay


class Replica(Server):
    """A server whose database URL names both Postgres nodes, each behind its own relay."""

    def __init__(self, data_dir, database, relays):
        self.relays = relays
        login = urlsplit(database.service_url).netloc.rpartition("@")[0]
        hosts = ",".join(relay.address for relay in relays.values())
        url = f"postgresql://{login}@{hosts}/{database.name}?sslmode=disable"
        super().__init__(data_dir, database, database_url=url)
        self._tracebacks = []
        self._channel = None

    def api(self, ledger):
        api = Api(self.address, ledger, channel=self._channel)
        self._channel = api.channel
        return api

    def health(self):
        with suppress(grpc.RpcError):
            stub = health_pb2_grpc.HealthStub(self.api("").channel)
            reply = stub.Check(health_pb2.HealthCheckRequest(), timeout=10)
            return reply.ServingStatus.Name(reply.status)

    def wait_for_health(self, status):
        wait_until(lambda: self.health() == status, f"{self.log_path} to be {status}")

    def launch(self):
        if self.process:
            self._tracebacks = self.new_tracebacks()
        self._lines_read = 0
        super().launch()

    def new_tracebacks(self):
        """Returns the tracebacks logged since the last call, even if the server has restarted."""
        lines = self.output().splitlines()[self._lines_read :]
        self._lines_read += len(lines)
        earlier, self._tracebacks = self._tracebacks, []
        return earlier + [line for line in lines if is_traceback(line)]

    @contextmanager
    def paused(self):
        self.process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self.process.send_signal(signal.SIGCONT)


class Site:
    def __init__(self, stack, directory):
        self.directory = directory
        self.primary, self.standby = nodes = Node(directory / "one"), Node(directory / "two")
        for node in nodes:
            stack.callback(node.stop_immediately)
        database = Postgres(self.primary.start().url).create_database()
        self.primary.configure(
            synchronous_standby_names="*", wal_keep_size="256MB", wal_retrieve_retry_interval="50ms"
        )
        self.replication = stack.enter_context(Relay(self.primary.socket))
        self.standby.follow(self.primary, self.replication.address)
        self.checkpoints = directory / "data" / "checkpoints"
        self.has_small_disk = stack.enter_context(small_disk(self.checkpoints, megabytes=16))
        self.replicas = []
        for order in (nodes, nodes[::-1]):  # One replica always lists the standby first.
            relays = {node: stack.enter_context(Relay(node.socket)) for node in order}
            self.replicas.append(replica := Replica(directory / "data", database, relays))
            replica.launch()
            stack.callback(replica.kill)
        for replica in self.replicas:
            replica.wait_until_serving()

    def fail_over(self):
        """Kills the primary, promotes the standby, and gives the new primary a new standby."""
        self.primary.kill()
        self.replication.cut()
        self.primary, self.standby = self.standby, self.primary
        self.primary.promote()
        self.replication.server_address = str(self.primary.socket)
        self.standby.follow(self.primary, self.replication.address)


@contextmanager
def open_site():
    """Starts a site in a directory with a short name, since a socket's path must be short."""
    with ExitStack() as stack:
        directory = stack.enter_context(tempfile.TemporaryDirectory(prefix="counterfoil-faults-"))
        yield Site(stack, Path(directory))


@contextmanager
def small_disk(path, megabytes):
    """Tries to mount a small disk, and yields whether this user could."""
    path.mkdir(parents=True)
    command = ["mount", "-t", "tmpfs", "-o", f"size={megabytes}m,mode=0700", "tmpfs", path]
    mounted = subprocess.run(command, capture_output=True).returncode == 0
    try:
        yield mounted
    finally:
        if mounted:
            subprocess.run(["umount", "--lazy", path], check=True)
