"""A caller that does what the manual asks: it retries with the same key, on either replica."""

import random
import secrets
import time
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta

from counterfoil_service.domain.chain.money import from_minor, to_minor
from tests.soak.books import ROLES, SCALES
from tests.support.api import METHODS, Api, Refused
from tests.support.harness import TIMEOUT_SECONDS

_RETRIED_CODES = ("UNAVAILABLE", "ABORTED", "RESOURCE_EXHAUSTED")
_SHARE_REPLAYED = 0.05


class Caller(Api):
    """Runs one operation, on one ledger and in one currency. It returns a stream as a list."""

    def __init__(self, site, ledger, seed):
        self.site = site
        self.ledger = ledger
        self.chance = random.Random(seed)
        self.currency = self.chance.choice(list(SCALES))
        # This is separate from `chance`, so that a retry changes no later choice.
        self._routing = random.Random(seed)

    def call(self, method, **fields):
        known = method.input_type.fields_by_name
        if "ledger" in known:
            fields.setdefault("ledger", self.ledger)
        is_write = "idempotency_key" in known and "replayed" in method.output_type.fields_by_name
        if is_write:
            fields.setdefault("idempotency_key", secrets.token_hex(8))
        reply = self._until_answered(method, fields)
        is_trial = fields.get("validate_only") or fields.get("dry_run")
        if is_write and not is_trial and self._routing.random() < _SHARE_REPLAYED:
            assert self._until_answered(method, fields).replayed, f"{method.name} happened twice"
        return reply

    def read_until(self, name, is_last, **fields):
        """Reads an endless stream up to the reply for which `is_last` is true."""
        return self._until_answered(METHODS[name], {"ledger": self.ledger} | fields, is_last)

    def _until_answered(self, method, fields, is_last=None):
        tally, deadline = self.site.tally, time.monotonic() + TIMEOUT_SECONDS
        while True:
            try:
                reply = self._routing.choice(self.site.apis).call(method, **fields)
                if method.server_streaming:
                    reply = _read(reply, is_last)
            except Refused as refusal:
                refusal.add_note(f"from {method.name} {str(fields)[:1000]}")
                passes = refusal.code in _RETRIED_CODES or refusal.reason == "LEDGER_FROZEN"
                if not passes or time.monotonic() > deadline:
                    raise
                tally.add(tally.retried, refusal.reason)
                time.sleep(0.05)
            else:
                tally.add(tally.answered, method.name)
                return reply

    def account(self, role):
        """Returns the name of one of the accounts that all callers share."""
        return f"{self.currency}:{role}"

    def any_accounts(self, count, but=()):
        """Returns the names of `count` different shared accounts, of any type."""
        names = [self.account(role) for role in ROLES]
        return self.chance.sample([name for name in names if name not in but], count)

    def new_account(self, type, **fields):
        """Opens an account that no other caller knows of, and returns its name."""
        name = self.account(f"guests:{self.new_name()}")
        return self.open(name, type, self.currency, **fields).account.name

    def new_name(self):
        return f"{self.chance.getrandbits(48):012x}"

    def amount(self, minor=None):
        """Formats a number of minor units for a request. By default, the number is random."""
        minor = self.chance.randint(100, 50_000) if minor is None else minor
        return from_minor(minor, SCALES[self.currency])

    def minor(self, amount):
        return to_minor(amount, SCALES[self.currency])

    def part_of(self, amount):
        """Returns a random amount between one minor unit and a third of `amount`."""
        return self.amount(self.chance.randint(1, max(self.minor(amount) // 3, 1)))

    def past(self):
        return datetime.now(UTC) - timedelta(days=self.chance.uniform(2, 90))

    def future(self):
        return datetime.now(UTC) + timedelta(days=self.chance.uniform(2, 90))

    def any_time(self):
        """Returns a random effective time: None for the default, or a past or future time."""
        future = datetime.now(UTC) + timedelta(days=self.chance.uniform(0, 90))
        return self.chance.choice([None, None, self.past(), future])

    def text(self):
        return self.chance.choice(["Rent", "Zoë's 50% \\ share", '=1+1; "#*_$"', "家賃 🏠", "a\nb"])


@contextmanager
def tolerating(*reasons):
    """Ignores these refusals, for a step such as settling a hold that is about to expire."""
    try:
        yield
    except Refused as refusal:
        if refusal.reason not in reasons:
            raise


@contextmanager
def expecting(reason):
    """Expects this refusal. Another caller's work may cause a different one, which is raised."""
    with tolerating(reason):
        yield
        raise AssertionError(f"the call was not refused with {reason}")


def _read(stream, is_last):
    replies = []
    for reply in stream:
        replies.append(reply)
        if is_last and is_last(reply):
            stream.close()
    return replies
