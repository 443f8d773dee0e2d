"""A server that a test may damage, together with an outside auditor's view of it."""

import subprocess
from contextlib import AsyncExitStack, contextmanager

from counterfoil_service.integrity.checkpoints.anchors import Anchors
from counterfoil_service.integrity.keys.keyring import Keyring
from counterfoil_service.runtime.fenced_locks import FencedLocks
from tests.support.api import Api, tamper
from tests.support.command import Command
from tests.support.harness import BIN, environment, run
from tests.support.tables import TABLES


class Site:
    """A running server, with the auditor's copy of its public key and a directory for `watch`."""

    def __init__(self, server, directory):
        self.server, self.directory = server, directory
        self.key = self.api("books").GetVerifierKeys().verifier_keys[0]
        self.anchors = Anchors(server.data_dir / "checkpoints", Keyring(server.data_dir / "keys"))

    def api(self, ledger):
        return Api(self.server.address, ledger)

    def ledger(self, name, transactions=0):
        """Creates a checkpointed ledger. Records 1 to 6 set it up, and transactions follow."""
        api = self.api(name).set_up()
        for _ in range(transactions):
            api.post("cash", "income", "10")
        api.GetCheckpoint()
        return api

    def cut(self, ledger, keep):
        """Deletes all of a ledger after position `keep`, as restoring an old backup would."""
        which = f"(SELECT ledger_id FROM ledger.ledgers WHERE name = '{ledger}')"
        tables = sorted(TABLES, key=lambda name: name == "ledger.ledgers")
        deletions = (
            f"DELETE FROM {table} WHERE ledger_id = {which} AND position > {keep}"
            for table in tables
        )
        tamper(self.server.database, ";".join(deletions))

    def anchor_file(self, ledger):
        (path,) = (self.server.data_dir / "checkpoints").glob(f"{ledger}.*.checkpoint")
        return path

    @contextmanager
    def unsigned(self, ledger):
        """Holds the anchor's lock, as another replica might, so that no checkpoint is made."""
        anchor = self.anchor_file(ledger)
        stack, locks = AsyncExitStack(), FencedLocks(anchor.parent / "locks")
        run(stack.enter_async_context(locks.hold(anchor.stem, wait=True)))
        try:
            yield
        finally:
            run(stack.aclose())

    def watch(self, ledger, *arguments, state="state", code=0):
        command = Command(self.server.address, ledger, key=self.key)
        state = self.directory / f"{ledger}-{state}"
        return command("watch", "--once", "--state", state, *arguments, code=code)

    def administer(self, *arguments):
        storage = ["--data-dir", self.server.data_dir, "--database-url", self.server.database_url]
        command = [BIN / "counterfoil-server", *arguments, *storage]
        return subprocess.check_output(command, env=environment(), text=True)


def all_findings(api):
    return [(each.ledger, each.position, each.reason) for each in api.Verify(ledger="").findings]
