"""Two ledgers on a real server, and the means to stop a transfer between them at any step."""

import secrets
from contextlib import ExitStack
from decimal import Decimal

from counterfoil.v1.transfer_pb2 import TransferState
from counterfoil_service.store.postgres.ledger_locks import LOCK_CLASS
from tests.support.api import Api, ledger_id, ledger_locked
from tests.support.harness import query, wait_until

PENDING, COMPLETED, FAILED = (
    TransferState.Value(f"TRANSFER_STATE_{name}") for name in ("PENDING", "COMPLETED", "FAILED")
)


class Pair:
    """Alice has 100.00 in the `source` ledger, and sends it to Bob in the `destination`."""

    def __init__(self, server, metadata=()):
        self.server, suffix = server, secrets.token_hex(4)
        self.source = Api(server.address, f"us-{suffix}", metadata).set_up()
        self.destination = Api(server.address, f"eu-{suffix}", metadata).set_up()
        self.source.post("cash", "alice", "100")

    def __iter__(self):
        return iter((self.source, self.destination))

    def use(self, server):
        """Sends all later calls to this server, on new connections."""
        self.server = server
        self.source, self.destination = (Api(server.address, api.ledger) for api in self)

    def request(self, **fields):
        return {
            "account": "alice",
            "destination_ledger": self.destination.ledger,
            "destination_account": "bob",
            "amount": "30",
        } | fields

    def send(self, **fields):
        return self.source.CreateTransfer(**self.request(**fields)).transfer

    def heads(self):
        return [api.head().position for api in self]

    def money(self):
        """Returns what Alice has, how much of it is available, and what Bob has."""
        alice = self.source.GetBalance(account="alice").balance
        return alice.posted, alice.available, self.destination.balance("bob")

    def clearing_account(self, api):
        (other,) = (each for each in self if each is not api)
        return f"clearing:{other.ledger}:USD"

    def clearing_balances(self):
        """Returns the balance of each ledger's clearing account, which is 0 until it is opened."""
        balances = []
        for api in self:
            name = self.clearing_account(api)
            is_open = name in [account.name for account in api.ListAccounts().accounts]
            balances.append(Decimal(api.balance(name) if is_open else 0))
        return balances

    def assert_moved(self, amount):
        """Asserts that just this much has moved, nothing is held, and both ledgers verify."""
        left = f"{100 - amount}.00"
        assert self.money() == (left, left, f"{amount}.00")
        assert self.clearing_balances() == [-amount, amount]
        assert [api.findings() for api in self] == [[], []]

    def wait_until_ended(self):
        """Waits until the source has no pending transfer, and returns its newest transfer."""
        wait_until(lambda: not self.source.ListTransfers(state=PENDING).transfers, "the transfer")
        return self.source.ListTransfers().transfers[-1]

    def locked(self, api):
        """Takes a ledger's lock, and returns a context that can also be closed early."""
        stack = ExitStack()
        stack.enter_context(ledger_locked(self.server, api.ledger))
        return stack

    def wait_for_a_writer(self, api):
        """Waits until a server is waiting for a ledger's lock."""
        database = self.server.database
        sql = f"""
            SELECT pid FROM pg_locks JOIN pg_database ON pg_database.oid = database
            WHERE locktype = 'advisory' AND NOT granted AND datname = current_database()
                AND (classid, objid) = ({LOCK_CLASS}, {ledger_id(database, api.ledger)})
        """
        wait_until(lambda: query(database.admin_url, sql), f"a write to {api.ledger}")
