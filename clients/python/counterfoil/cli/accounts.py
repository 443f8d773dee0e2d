"""`counterfoil accounts`, `balance` and `entries`."""

from counterfoil.cli.frame import (
    Actor,
    App,
    AsOf,
    IdempotencyKey,
    LedgerName,
    Reason,
    Session,
    Time,
    group,
)
from counterfoil.values import AccountType


def register(app: App) -> None:
    summary = "Open, list, close and freeze accounts."
    group(app, "accounts", summary, create, list_, show, close, reopen, freeze, unfreeze)
    app.command(balance)
    app.command(entries)


def create(
    account: str,
    /,
    *,
    ledger: LedgerName,
    type: AccountType,
    currency: str,
    owner: str | None = None,
    min_balance: str | None = None,
    actor: Actor = None,
    session: Session,
) -> None:
    """Open an account. Repeating the command is safe.

    Parameters
    ----------
    account
        The account's name. Use ":" to form a hierarchy, as in Assets:Bank.
    type
        Debits increase asset and expense accounts. Credits increase the other types.
    currency
        An ISO 4217 code such as USD, or a code added with `currencies declare`.
    owner
        Who owns the account, such as a customer's id.
    min_balance
        The lowest balance allowed. 0 forbids an overdraft, and -500 allows one of 500.
    """
    result = session.client.create_account(
        ledger, account, type, currency, owner=owner, min_balance=min_balance, actor=actor
    )
    session.show(result)


def list_(
    *, ledger: LedgerName, prefix: str | None = None, owner: str | None = None, session: Session
) -> None:
    """List accounts by name, with their balances.

    Parameters
    ----------
    prefix
        Only accounts whose names start with this text.
    owner
        Only accounts that have this owner.
    """
    accounts = session.client.list_accounts(ledger, prefix=prefix, owner=owner, page_size=1000)
    session.show(
        accounts, "name", "type", "state", "balance.posted", "balance.available", "currency"
    )


def show(account: str, /, *, ledger: LedgerName, session: Session) -> None:
    """Show an account with its balance and history."""
    session.show(session.client.get_account(ledger, account))


def close(
    account: str,
    /,
    *,
    ledger: LedgerName,
    reason: Reason | None = None,
    idempotency_key: IdempotencyKey = None,
    actor: Actor = None,
    session: Session,
) -> None:
    """Close an account whose balance is zero."""
    change, key = session.client.close_account, session.key(idempotency_key)
    session.show(change(ledger, account, idempotency_key=key, reason=reason, actor=actor))


def reopen(
    account: str,
    /,
    *,
    ledger: LedgerName,
    reason: Reason | None = None,
    idempotency_key: IdempotencyKey = None,
    actor: Actor = None,
    session: Session,
) -> None:
    """Open a closed account again."""
    change, key = session.client.reopen_account, session.key(idempotency_key)
    session.show(change(ledger, account, idempotency_key=key, reason=reason, actor=actor))


def freeze(
    account: str,
    /,
    *,
    ledger: LedgerName,
    reason: Reason,
    idempotency_key: IdempotencyKey = None,
    actor: Actor = None,
    session: Session,
) -> None:
    """Make an account refuse postings, whatever its balance."""
    change, key = session.client.freeze_account, session.key(idempotency_key)
    session.show(change(ledger, account, idempotency_key=key, reason=reason, actor=actor))


def unfreeze(
    account: str,
    /,
    *,
    ledger: LedgerName,
    reason: Reason,
    idempotency_key: IdempotencyKey = None,
    actor: Actor = None,
    session: Session,
) -> None:
    """Let a frozen account take postings again."""
    change, key = session.client.unfreeze_account, session.key(idempotency_key)
    session.show(change(ledger, account, idempotency_key=key, reason=reason, actor=actor))


def balance(
    account: str,
    /,
    *,
    ledger: LedgerName,
    as_of: AsOf | None = None,
    at_position: int | None = None,
    session: Session,
) -> None:
    """Show an account's balance.

    Parameters
    ----------
    as_of
        Count only entries that are effective by this time. A date includes that whole day.
    at_position
        Count only entries that were recorded up to this position in the ledger.
    """
    session.show(session.client.get_balance(ledger, account, as_of=as_of, at_position=at_position))


def entries(
    account: str,
    /,
    *,
    ledger: LedgerName,
    start_time: Time | None = None,
    end_time: Time | None = None,
    session: Session,
) -> None:
    """List an account's entries in the order they were recorded, with the running balance.

    Parameters
    ----------
    start_time
        Only entries that are effective at or after this time.
    end_time
        Only entries that are effective before this time.
    """
    session.show(
        session.client.list_entries(
            ledger, account, start_time=start_time, end_time=end_time, page_size=1000
        ),
        "effective=effective_time",
        "transaction=transaction_id",
        "debit",
        "credit",
        "balance",
        "description",
    )
