"""Writes a ledger's records as a plain-text journal for hledger.

The format has no quoting, so a character that hledger would read as syntax is percent-encoded, as
in a URL: `;` becomes `%3B`. Different names stay different, and any URL decoder restores the text.
"""

import re
from typing import Any

from counterfoil.proof.names import refused_characters
from counterfoil_service.domain.accounts.changes import AccountOpened
from counterfoil_service.domain.accounts.currencies import CurrencyDeclared
from counterfoil_service.domain.accounts.dates import local_date
from counterfoil_service.domain.chain import unicode_14
from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.domain.chain.records import Record
from counterfoil_service.domain.posting.transactions import ID_PREFIX, Transaction

# hledger reads a space of any other kind as a plain one, which would merge two accounts.
_ANYWHERE = f"%(?=[0-9A-Fa-f]{{2}})|[{unicode_14.WHITE_SPACE.replace(' ', '')}]"
# In an account's name, two spaces would end the name, a leading bracket would make the posting
# virtual, and a leading * or ! would be read as its status.
_IN_ACCOUNT = re.compile(_ANYWHERE + r"|;|(?<= ) |^[(\[*!#]")
_IN_DESCRIPTION = re.compile(_ANYWHERE + r"|;")
# In an entry's comment, both `date:2025-01-31` and `[2025-01-31]` would change its date.
_IN_COMMENT = re.compile(_ANYWHERE + r"|(?<=date):|(?<=date2):|\[")


def preamble(ledger: Ledger, position: int, time_zone: str) -> str:
    return (
        f"; Ledger {ledger.name} at position {position}. Dates are in {time_zone}.\n\n"
        "decimal-mark .\n"
    )


def record_text(record: Record[Any], time_zone: str) -> str:
    """Returns a record's part of the journal, which is empty for most kinds of record."""
    match record.event:
        case Transaction():
            return _transaction_text(record, time_zone)
        case AccountOpened(account=account, type=type):
            return f"\naccount {_escaped(_IN_ACCOUNT, account)}  ; type: {type.title()}\n"
        case CurrencyDeclared(currency=code, scale=scale):
            return f"\ncommodity 1000.{'0' * scale} {_commodity(code)}\n"
    return ""


def _transaction_text(record: Record[Transaction], time_zone: str) -> str:
    transaction = record.event
    day = local_date(transaction.effective_time or record.time, time_zone)
    description = _escaped(_IN_DESCRIPTION, transaction.description)
    lines = ["", f"{day} ({record.id(ID_PREFIX)}) {description}".rstrip()]
    for entry in transaction.entries:
        account = _escaped(_IN_ACCOUNT, entry.account)
        comment = entry.description and f"  ; {_escaped(_IN_COMMENT, entry.description)}"
        lines.append(f"    {account:<40}  {entry.amount:>12} {_commodity(entry.currency)}{comment}")
    return "\n".join(lines) + "\n"


def _commodity(code: str) -> str:
    return code if code.isalpha() else f'"{code}"'


def _escaped(syntax: re.Pattern[str], text: str) -> str:
    encoded = refused_characters(text) | {found.start() for found in syntax.finditer(text)}
    if not encoded:
        return text
    return "".join(
        _percent_encode(character) if index in encoded else character
        for index, character in enumerate(text)
    )


def _percent_encode(character: str) -> str:
    return "".join(f"%{byte:02X}" for byte in character.encode())
