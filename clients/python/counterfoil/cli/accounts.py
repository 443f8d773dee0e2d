"""`counterfoil accounts`, `balance` and `entries`."""

from dataclasses import replace
from functools import partial

from counterfoil.cli.filters import MetadataFilter
from counterfoil.cli.frame import (
    Actor,
    App,
    AsOf,
    Failure,
    IdempotencyKey,
    LedgerName,
    Metadata,
    Reason,
    Session,
    Time,
    group,
    pairs,
)
from counterfoil.cli.private_files import PrivateDataFile, read_private_data
from counterfoil.values import AccountChange, AccountType


def register(app: App) -> None:
    summary = "Open, list, update, close and freeze accounts."
    group(app, "accounts", summary, create, list_, show, update, close, reopen, freeze, unfreeze)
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
    metadata: Metadata = None,
    private_data_file: PrivateDataFile = None,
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
        ledger,
        account,
        type,
        currency,
        owner=owner,
        min_balance=min_balance,
        metadata=pairs(metadata),
        private_data=read_private_data(private_data_file),
        actor=actor,
    )
    session.show(result)


def list_(
    *,
    ledger: LedgerName,
    prefix: str | None = None,
    owner: str | None = None,
    metadata: MetadataFilter = None,
    session: Session,
) -> None:
    """List accounts by name, with their balances.

    Parameters
    ----------
    prefix
        Only accounts whose names start with this text.
    owner
        Only accounts that have this owner.
    """
    accounts = session.client.list_accounts(
        ledger, prefix=prefix, owner=owner, metadata=pairs(metadata), page_size=1000
    )
    amounts = ("balance.posted", "balance.available", "currency", "balance.scheduled?")
    session.show(accounts, "name", "type", "state", *amounts, "debits_frozen?", "metadata?")


def show(account: str, /, *, ledger: LedgerName, session: Session) -> None:
    """Show an account with its balance and history."""
    found = session.client.get_account(ledger, account)
    if not session.options.json:
        found = replace(found, history=tuple(map(_with_removals_named, found.history)))
    session.show(found)


def _with_removals_named(change: AccountChange) -> AccountChange:
    """A table leaves out empty values, which here stand for the keys that were removed."""
    metadata = {key: value or "(removed)" for key, value in change.metadata.items()}
    return replace(change, metadata=metadata)


def update(
    account: str,
    /,
    *,
    ledger: LedgerName,
    reason: Reason,
    min_balance: str | None = None,
    remove_min_balance: bool = False,
    metadata: Metadata = None,
    private_data_file: PrivateDataFile = None,
    idempotency_key: IdempotencyKey = None,
    actor: Actor = None,
    session: Session,
) -> None:
    """Change an account's minimum balance, metadata or private data, and keep the rest.

    Parameters
    ----------
    min_balance
        The new lowest balance. 0 forbids an overdraft, and -500 allows one of 500.
    remove_min_balance
        Let the account be overdrawn without limit.
    metadata
        A key to set, such as tier=gold. KEY= removes the key. Repeat the flag for each key.
    """
    if min_balance == "" or (min_balance and remove_min_balance):
        raise Failure("Give either --min-balance with an amount, or --remove-min-balance.")
    if not (min_balance or remove_min_balance or metadata or private_data_file is not None):
        raise Failure(
            "Give either --min-balance, --remove-min-balance, --metadata or --private-data-file."
        )
    set_minimum = partial(session.client.update_account, min_balance=min_balance)
    change = session.client.remove_min_balance if remove_min_balance else set_minimum
    result = change(
        ledger,
        account,
        metadata=pairs(metadata),
        private_data=read_private_data(private_data_file),
        idempotency_key=session.key(idempotency_key),
        reason=reason,
        actor=actor,
    )
    session.show(result)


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
    debits_only: bool = False,
    idempotency_key: IdempotencyKey = None,
    actor: Actor = None,
    session: Session,
) -> None:
    """Make an account refuse postings, whatever its balance.

    Parameters
    ----------
    debits_only
        Refuse only debits, so that a wallet still receives money.
    """
    result = session.client.freeze_account(
        ledger,
        account,
        idempotency_key=session.key(idempotency_key),
        reason=reason,
        actor=actor,
        debits_only=debits_only,
    )
    session.show(result)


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
    """Let a frozen account take all postings again."""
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

    `scheduled` is the part of `posted` that is dated in the future. `available` leaves out held
    funds, and money that has not arrived yet.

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
