"""`counterfoil accounts create-many`."""

import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import msgspec
from cyclopts import Parameter

from counterfoil import errors
from counterfoil.bulk_values import NewAccount
from counterfoil.cli.frame import Actor, App, Failure, LedgerName, Session
from counterfoil.proof.documents import decode_text
from counterfoil.proof.errors import DoesNotHold
from counterfoil.values import AccountType, PrivateData


class _PrivateData(msgspec.Struct, forbid_unknown_fields=True):
    subject: str
    fields: dict[str, str]


class _Line(msgspec.Struct, forbid_unknown_fields=True):
    """One line of the file. A misspelt key is refused, or an account could lack its minimum."""

    account: str
    type: AccountType
    currency: str
    owner: str | None = None
    min_balance: str | int | None = None
    actor: str | None = None
    metadata: dict[str, str] | None = None
    private_data: _PrivateData | None = None


def register(app: App) -> None:
    app["accounts"].command(create_many)


def create_many(
    accounts_file: Annotated[Path, Parameter(allow_leading_hyphen=True)],
    /,
    *,
    ledger: LedgerName,
    actor: Actor = None,
    session: Session,
) -> None:
    """Open up to 1,000 accounts, either all or none. Repeating the command is safe.

    Parameters
    ----------
    accounts_file
        A file with a JSON object on each line, or - for standard input. The keys are account, type
        and currency, and optionally owner, min_balance, actor, metadata and private_data.
    """
    data = sys.stdin.buffer.read() if str(accounts_file) == "-" else accounts_file.read_bytes()
    try:
        by_line = _parse_lines(decode_text(data).split("\n"), actor)
    except DoesNotHold as error:
        raise Failure(f"No account was opened: {error}.") from None
    try:
        results = session.client.create_accounts(ledger, list(by_line.values()))
    except errors.CounterfoilError as error:
        if "index" in error.metadata and not session.options.json:
            session.note(f"Line {list(by_line)[int(error.metadata['index'])]} was refused.")
        raise
    session.show(results, "account.name", "account.type", "account.currency", "existed=replayed")


def _parse_lines(lines: Iterable[str], actor: str | None) -> dict[int, NewAccount]:
    """Returns the account on each line that is not blank, by the line's number."""
    accounts = {}
    for number, text in enumerate(lines, 1):
        if not text.strip():
            continue
        try:
            line = msgspec.json.decode(text, type=_Line)
        except msgspec.DecodeError as error:
            raise Failure(f"Line {number} is not an account: {error}. None was opened.") from None
        private = line.private_data
        accounts[number] = NewAccount(
            line.account,
            line.type,
            line.currency,
            owner=line.owner,
            min_balance=line.min_balance,
            actor=line.actor or actor,
            metadata=line.metadata,
            private_data=PrivateData(private.subject, private.fields) if private else None,
        )
    return accounts
