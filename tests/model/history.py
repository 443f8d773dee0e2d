"""One random history: a pair of ledgers on two servers, and the model of each."""

import random
import secrets
from collections import Counter
from copy import deepcopy
from datetime import UTC
from decimal import Decimal

from tests.model.allocation import Source
from tests.model.books import NOW, Account, Books, Posting, add_legs
from tests.support.api import Api, Refused, day
from tests.support.paying import state

ACCOUNTS = {
    "cash": Account("asset"),
    "till": Account("asset", minimum=0),
    "income": Account("revenue"),
    "promo": Account("liability", minimum=0),
    "alice": Account("liability", minimum=0),
    "bob": Account("liability", minimum=0),
    "shop": Account("liability"),
    "reserve": Account("liability", minimum=0),
}
PAST = [day(f"2024-01-0{number}") for number in (1, 2, 3)]
FUTURE = [day(f"2101-01-0{number}") for number in (1, 2, 3)]
AUTOMATIC_LIMIT = 120


def text(cents):
    """Formats an amount for a request. None stands for a field that is left empty."""
    return "" if cents is None else str(Decimal(cents).scaleb(-2))


def cents(amount):
    return int(Decimal(amount or 0).scaleb(2))


def legs_of(transaction):
    return add_legs(*((e.account, cents(e.debit) - cents(e.credit)) for e in transaction.entries))


def entries_for(legs):
    return [
        {"account": name, "debit" if debit > 0 else "credit": text(abs(debit))}
        for name, debit in legs.items()
    ]


def source_fields(sources):
    return [{"account": source.account, "up_to": text(source.up_to)} for source in sources]


def overriding(override):
    return {"override_min_balance": True, "reason": "it has happened"} if override else {}


class Ledger:
    """A ledger on the servers, with its model."""

    def __init__(self, addresses, name):
        self.name = name
        self.apis = [Api(address, name) for address in addresses]
        self.books = Books(deepcopy(ACCOUNTS))
        self.sent = Counter()
        """What each clearing account has been credited."""
        self.apis[0].CreateLedger()
        for name, account in ACCOUNTS.items():
            self.apis[0].open(name, account.type, min_balance=text(account.minimum))

    def record(self, transaction, legs, time=None):
        """Checks a transaction's entries and its date, and adds it to the model."""
        assert legs_of(transaction) == legs
        effective_time = transaction.effective_time.ToDatetime(UTC)
        assert effective_time == (time or transaction.record_time.ToDatetime(UTC))
        self.books.postings.append(Posting(legs, effective_time, transaction.position))

    def check_balance(self, name, balance):
        books = self.books
        shown = [cents(each) for each in (balance.posted, balance.available, balance.scheduled)]
        assert shown == [books.balance(name), books.available(name), books.scheduled(name)], name

    def check_accounts(self, api):
        for shown in api.ListAccounts().accounts:
            if shown.clears_with:
                credited = cents(shown.balance.credits) - cents(shown.balance.debits)
                assert credited == self.sent[shown.name]
                assert shown.balance.available == shown.balance.posted
                continue
            self.check_balance(shown.name, shown.balance)
            account = self.books.accounts[shown.name]
            expected = "CLOSED" if account.closed else "FROZEN" if account.frozen else "OPEN"
            assert state(shown) == expected, shown.name
            assert shown.debits_frozen == account.debits_frozen, shown.name
            assert shown.min_balance == text(account.minimum), shown.name


class History:
    def __init__(self, addresses, seed, reached):
        name = f"model-{secrets.token_hex(6)}"
        self.home, self.abroad = Ledger(addresses, name), Ledger(addresses, f"{name}-abroad")
        self.books = self.home.books
        self.chance = random.Random(seed)
        # This is separate from `chance`, so that adding a read changes no later step.
        self._routing = random.Random(seed)
        self.reached = reached
        self.calls = []
        """Each call so far with its outcome, to show when the servers and the model differ."""
        self.last_refusal = ""
        self.keys = {}
        """The request and the transaction of the posting that used each idempotency key."""
        self.reversible = []
        """Each transaction that can be reversed, with its legs and the time that it asked for."""
        self.reported_failures = []
        """The gateway references that failed before they had a payment."""

    def api(self, ledger=None):
        """Returns a ledger through either server."""
        return self._routing.choice((ledger or self.home).apis)

    def call(self, rpc, refusals=(), *, perhaps=(), ledger=None, **fields):
        """Makes a call, and returns its reply, or None if it was refused.

        It must fail with one of `refusals` if there are any, since the API does not say which comes
        first. `perhaps` lists the refusals for which the API's comments allow both outcomes.
        """
        try:
            reply, reason = getattr(self.api(ledger), rpc)(**fields), ""
        except Refused as refusal:
            reply, reason = None, refusal.reason
            self.calls.append(f"{rpc} {fields}: {refusal}")
        else:
            self.calls.append(f"{rpc} {fields}")
        self.last_refusal = reason
        assert reason in {*(refusals or [""]), *perhaps}, f"expected {refusals or 'success'}"
        self.reach(f"{rpc} {reason}".strip())
        return reply

    def reach(self, case, condition=True):
        self.reached[case] += bool(condition)

    def record_by_id(self, transaction_id, legs, time, reference):
        """Adds to the model what a step of a payment, refund or dispute has posted."""
        transaction = self.api().GetTransaction(transaction_id=transaction_id).transaction
        assert transaction.reference_id == reference
        assert transaction.reference_type == "gateway" or not reference
        self.home.record(transaction, legs, time)

    def sometimes(self, share):
        return self.chance.random() < share

    def amount(self):
        """Returns an amount. Round ones are common, so that balances often meet their limits."""
        return self.chance.choice([100, 200, self.chance.randint(1, 500)])

    def any_time(self):
        """Returns an effective time, or None for the default."""
        return self.chance.choice([None] * 9 + PAST + FUTURE)

    def any_legs(self):
        """Returns the legs of a posting, which often takes just what the debited account has."""
        debit, credit = self.chance.sample(list(ACCOUNTS), 2)
        books = self.books
        spare = books.available(debit) - (books.accounts[debit].minimum or 0)
        edges = [spare, spare + 1, books.balance(debit)]
        amount = self.chance.choice([self.amount()] * 4 + [each for each in edges if each > 0])
        return {debit: amount, credit: -amount}

    def any_sources(self, names):
        chosen = self.chance.sample(names, min(self.chance.choice([1, 2, 2, 3]), len(names)))
        first = [Source(name, self.chance.choice([None, 30, 75])) for name in chosen[:-1]]
        return [*first, Source(chosen[-1], self.amount() if self.sometimes(0.2) else None)]

    def new_reference(self):
        return f"ref_{self.chance.getrandbits(32):08x}"


def since(time):
    """Returns the first date from now on at which a posting with this effective time counts."""
    return max(time or NOW, NOW)
