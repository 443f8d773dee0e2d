"""`counterfoil post`, `reverse` and `correct`."""

from dataclasses import dataclass
from decimal import Decimal
from re import fullmatch
from typing import Annotated

from cyclopts import Parameter

from counterfoil.cli.frame import (
    Actor,
    App,
    Failure,
    IdempotencyKey,
    LedgerName,
    Metadata,
    Reason,
    Session,
    Time,
    pairs,
)
from counterfoil.values import Entry

_EntryFlags = Annotated[list[str], Parameter(metavar="ACCOUNT=AMOUNT")]
_EffectiveTime = Annotated[
    Time | None, Parameter(help="When it counts in the books. The default is now.")
]
_OverrideMinBalance = Annotated[
    bool,
    Parameter(help="Post even if an account falls below its minimum balance. This is recorded."),
]


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class Draft:
    """The flags that describe a new transaction."""

    debit: _EntryFlags
    """A debit entry, such as rent=1200.00. Repeat the flag for each entry."""
    credit: _EntryFlags
    """A credit entry, written in the same way. Debits and credits must balance in each currency."""
    description: str | None = None
    """What the transaction is for."""
    reference_type: str | None = None
    """The kind of thing in your own system that the transaction belongs to, such as order."""
    reference_id: str | None = None
    """The id of that thing, such as 1042."""
    metadata: Metadata = None

    def entries(self) -> list[Entry]:
        return [
            *(Entry(account, debit=amount) for account, amount in map(_parse_entry, self.debit)),
            *(Entry(account, credit=amount) for account, amount in map(_parse_entry, self.credit)),
        ]


def register(app: App) -> None:
    for command in (post, reverse, correct):
        app.command(command)


def post(
    *,
    ledger: LedgerName,
    draft: Draft,
    effective_time: _EffectiveTime = None,
    expected_version: Annotated[list[str] | None, Parameter(metavar="ACCOUNT=VERSION")] = None,
    idempotency_key: IdempotencyKey = None,
    actor: Actor = None,
    session: Session,
) -> None:
    """Post a transaction.

    Parameters
    ----------
    expected_version
        Post only if the account still has this version, as `balance` shows it.
    """
    posted = session.client.post(
        ledger,
        draft.entries(),
        idempotency_key=session.key(idempotency_key),
        description=draft.description,
        effective_time=effective_time,
        reference_type=draft.reference_type,
        reference_id=draft.reference_id,
        metadata=pairs(draft.metadata),
        actor=actor,
        expected_versions=dict(map(_parse_version, expected_version or ())),
    )
    session.show(posted)


def reverse(
    transaction_id: str,
    /,
    *,
    ledger: LedgerName,
    reason: Reason,
    effective_time: _EffectiveTime = None,
    override_min_balance: _OverrideMinBalance = False,
    idempotency_key: IdempotencyKey = None,
    actor: Actor = None,
    session: Session,
) -> None:
    """Post the exact opposite of a transaction."""
    reversal = session.client.reverse(
        ledger,
        transaction_id,
        idempotency_key=session.key(idempotency_key),
        reason=reason,
        actor=actor,
        effective_time=effective_time,
        override_min_balance=override_min_balance,
    )
    session.show(reversal)


def correct(
    transaction_id: str,
    /,
    *,
    ledger: LedgerName,
    reason: Reason,
    draft: Draft,
    effective_time: _EffectiveTime = None,
    override_min_balance: _OverrideMinBalance = False,
    idempotency_key: IdempotencyKey = None,
    actor: Actor = None,
    session: Session,
) -> None:
    """Reverse a transaction and post its replacement, in one step."""
    correction = session.client.correct(
        ledger,
        transaction_id,
        draft.entries(),
        idempotency_key=session.key(idempotency_key),
        reason=reason,
        actor=actor,
        effective_time=effective_time,
        override_min_balance=override_min_balance,
        description=draft.description,
        reference_type=draft.reference_type,
        reference_id=draft.reference_id,
        metadata=pairs(draft.metadata),
    )
    session.show(correction)


def _parse_entry(text: str) -> tuple[str, Decimal]:
    # Decimal on its own would also accept 1e3, 1_000 and non-ASCII digits.
    if not (found := fullmatch(r"(.+)=([0-9]+(?:\.[0-9]+)?)", text)):
        raise Failure(f"{text!r} is not in the form ACCOUNT=AMOUNT, such as cash=1250.50.")
    return found[1], Decimal(found[2])


def _parse_version(text: str) -> tuple[str, int]:
    if not (found := fullmatch(r"(.+)=([0-9]{1,18})", text)):
        raise Failure(f"{text!r} is not in the form ACCOUNT=VERSION, such as cash=7.")
    return found[1], int(found[2])
