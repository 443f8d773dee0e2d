"""A shop's ledger, in which every transaction has an order number and a sales channel."""

import asyncio
from itertools import count

from tests.bench.load import BATCH, BATCH_CALLERS, Load
from tests.support.api import Api

ACCOUNTS = 1_000
COMMON = {"channel": "web"}
"""Every other transaction has this metadata."""
EARLY, LATE = {"channel": "app"}, {"channel": "shop"}
"""The rest have the first of these in the older half of a ledger, and the second in the newer."""


def order(number):
    return {"order": f"A-{number:07}"}


def add_nothing(transaction, number):
    pass


def add_metadata(transaction, number, otherwise=EARLY):
    transaction.metadata.update(order(number) | (COMMON if number % 2 else otherwise))


def add_private_data(transaction, number):
    transaction.private_data.subject = f"customer-{number % ACCOUNTS}"
    transaction.private_data.fields.update(name="Ana Lima", email=f"ana.{number}@example.com")


def describe_order(size, transaction, number):
    add_metadata(transaction, number, EARLY if number < size // 2 else LATE)
    transaction.description = f"Teapot and cups, order {number}"


class Orders:
    """`add` gives each transaction, with its number, what it carries besides its entries."""

    def __init__(self, rig, ledger, add):
        self.rig = rig
        self.load = Load(rig.server.address, ledger, ACCOUNTS)
        self.api = Api(rig.server.address, ledger)
        self._add, self._numbers = add, count()

    async def post(self, transactions):
        batches = iter(range(transactions // BATCH))

        async def post_some():
            for _ in batches:
                await self.load.post_batch(self._fill_batch)

        await asyncio.gather(*(post_some() for _ in range(BATCH_CALLERS)))

    async def post_one(self):
        await self.load.post(self._fill)

    def _fill_batch(self, request):
        for transaction in request.transactions:
            self._fill(transaction)

    def _fill(self, transaction):
        self._add(transaction, next(self._numbers))
