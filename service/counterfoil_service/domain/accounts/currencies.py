"""Currencies. A ledger records each one's scale, so a change to ISO 4217 cannot alter its books."""

import re
from typing import Self

from counterfoil_service.domain.chain.book import Book
from counterfoil_service.domain.chain.commands import Command, RecordWriter
from counterfoil_service.domain.chain.errors import BrokenRecord, InvalidArgument, Refusal, quoted
from counterfoil_service.domain.chain.money import MAX_SCALE
from counterfoil_service.domain.chain.records import Event, Record, Row

_CODE = re.compile(r"[A-Za-z][A-Za-z0-9_]{1,15}")


class UnknownCurrency(Refusal):
    """The ledger has not declared the currency, and ISO 4217 gives no number of decimals for it."""

    code = "INVALID_ARGUMENT"


class CurrencyExists(Refusal):
    """The currency already has another number of decimals, in the ledger or in ISO 4217."""

    code = "ALREADY_EXISTS"


class CurrencyRow(Row, frozen=True):
    table = "currencies"
    key = "code"

    code: str
    scale: int


class CurrencyDeclared(Event, frozen=True, tag="currency_declared"):
    currency: str
    scale: int

    def apply(self, book: Book, record: Record[Self]) -> None:
        if book.get(CurrencyRow, self.currency):
            raise BrokenRecord(f"{self.currency} is declared twice")
        book.put(CurrencyRow(record.position, self.currency, self.scale))


class DeclareCurrency(Command, frozen=True, tag="declare_currency"):
    needs_key = False

    currency: str
    scale: int

    def validate(self) -> None:
        if not 0 <= self.scale <= MAX_SCALE:
            raise InvalidArgument(f"scale must be from 0 to {MAX_SCALE}", field="scale")

    def decide(self, book: Book, writer: RecordWriter) -> CurrencyDeclared | None:
        declared = book.get(CurrencyRow, self.currency)
        scale = declared.scale if declared else _iso_scale(self.currency)
        if scale not in (None, self.scale):
            raise CurrencyExists(f"{self.currency} already has {scale} decimals", scale=scale)
        return None if declared else CurrencyDeclared(self.currency, self.scale)


def normal_currency(field: str, code: str) -> str:
    if not _CODE.fullmatch(code):
        raise InvalidArgument(
            f'{field} must be a code such as "USD", not {quoted(code)}', field=field
        )
    return code.upper()


def ensure_currency(book: Book, writer: RecordWriter, code: str) -> int:
    """Returns the scale of a currency. An ISO 4217 currency is declared when it is first used."""
    if declared := book.get(CurrencyRow, code):
        return declared.scale
    scale = _iso_scale(code)
    if scale is None:
        raise UnknownCurrency(
            f"{code} is not an ISO 4217 currency with a scale; add it with DeclareCurrency",
            currency=code,
        )
    writer.write(CurrencyDeclared(code, scale))
    return scale


def check_known_currency(book: Book, code: str) -> None:
    if not book.get(CurrencyRow, code) and _iso_scale(code) is None:
        raise UnknownCurrency(f"{code} is neither declared nor in ISO 4217", currency=code)


def _iso_scale(code: str) -> int | None:
    import iso4217  # Importing this parses its whole table, which Verify never needs.

    try:
        scale: int | None = iso4217.Currency(code).exponent
    except ValueError:
        return None
    return scale
