"""A ledger's settings, such as its time zone. Records set them, and later records read them."""

from functools import lru_cache
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar

import msgspec

from counterfoil_service.domain.chain.errors import Refusal, quoted
from counterfoil_service.domain.chain.records import Row, canonical_json

if TYPE_CHECKING:
    from counterfoil_service.domain.chain.book import Book

T = TypeVar("T")


class LedgerFrozen(Refusal):
    """An admin has frozen the ledger. It can be read, and takes no writes until it is unfrozen."""

    code = "FAILED_PRECONDITION"


class SettingRow(Row, frozen=True):
    table = "settings"
    key = "name"
    order = ("position", "name")

    name: str
    value: str
    """The value, as JSON."""


class Setting(Generic[T]):
    """One setting. Its `kind` is any immutable type that msgspec can read from JSON."""

    names: ClassVar[set[str]] = set()
    """The names of all settings. They are loaded together, so an unset one costs no extra query."""

    def __init__(self, name: str, kind: Any, default: T) -> None:
        self.names.add(name)
        self._name = name
        self._default = default
        self._decode = lru_cache(maxsize=64)(msgspec.json.Decoder(kind).decode)

    def get(self, book: "Book") -> T:
        row = book.get(SettingRow, self._name)
        return self._decode(row.value) if row else self._default

    def put(self, book: "Book", position: int, value: T) -> None:
        book.put(SettingRow(position, self._name, canonical_json(value).decode()))


FROZEN = Setting("frozen", bool, default=False)


def check_not_frozen(book: "Book") -> None:
    if FROZEN.get(book):
        name = book.ledger.name
        raise LedgerFrozen(f"ledger {quoted(name)} is frozen by an admin", ledger=name)
