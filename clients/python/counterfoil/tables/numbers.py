"""Parses amounts as people write them: `1,250.50`, `1.250,50`, `€1,250.50`, `(12.00)`."""

import re
import unicodedata
from collections.abc import Mapping
from decimal import Decimal
from functools import lru_cache
from typing import Literal, NamedTuple

from counterfoil.tables.grids import Cell
from counterfoil.tables.problems import BadValue, quoted

DecimalMark = Literal["point", "comma"]

MAX_DIGITS = 38

_DOLLARS = "USD CAD AUD NZD SGD HKD TWD MXN ARS CLP COP UYU DOP BRL BSD BBD BMD BZD FJD GYD JMD KYD"
_CURRENCIES_BY_SYMBOL = {
    "$": f"{_DOLLARS} BND CUP CVE LRD MOP NAD NIO SBD SRD TOP TTD WST XCD USDC USDT",
    "US$": "USD",
    "C$": "CAD NIO",
    "CA$": "CAD",
    "A$": "AUD",
    "R$": "BRL",
    "€": "EUR",
    "£": "GBP EGP FKP GIP LBP SHP SSP SYP",
    "¥": "JPY CNY",
    "₹": "INR",
    "₩": "KRW KPW",
    "₪": "ILS",
    "₺": "TRY",
    "₽": "RUB",
    "₴": "UAH",
    "₦": "NGN",
    "₱": "PHP",
    "₫": "VND",
    "฿": "THB",
    "₿": "BTC",
    "zł": "PLN",
    "Kč": "CZK",
    "kr": "DKK ISK NOK SEK",
}
_UNIT = "|".join(["[A-Z]{3}", *map(re.escape, _CURRENCIES_BY_SYMBOL)])
_AMOUNT = re.compile(
    rf"(?P<before>[-+( ]*)(?P<prefix>{_UNIT})?(?P<between>[-+( ]*)"
    r"(?P<digits>[0-9.,](?:[0-9.,' ]*[0-9])?)(?P<exponent>[eE][-+]?[0-9]{1,2})?"
    rf"(?P<after>[-) ]*)(?P<suffix>{_UNIT})?(?P<end>[-) ]*)(?P<side>(?i:cr|dr))?"
)
_KNOWN_UNITS = {*_CURRENCIES_BY_SYMBOL, *" ".join(_CURRENCIES_BY_SYMBOL.values()).split(), "CHF"}
_SIMPLE_AMOUNT = re.compile(r"-?[0-9]+\.[0-9]{2}")
_SIGNS = {"": "", "+": "", "-": "-", "()": "-"}
_ASCII_PUNCTUATION = str.maketrans(
    "\N{MINUS SIGN}\N{EN DASH}\N{RIGHT SINGLE QUOTATION MARK}", "--'"
)


def _digits_pattern(mark: str, group: str) -> re.Pattern[str]:
    thousands = rf"[1-9][0-9]{{0,2}}(?:[{group}' ][0-9]{{3}})+"
    lakhs = rf"[1-9][0-9]?(?:[{group}][0-9]{{2}})+,[0-9]{{3}}"
    return re.compile(rf"({thousands}|{lakhs}|[0-9]*)(?:[{mark}]([0-9]+))?")


_DIGITS_BY_MARK: dict[DecimalMark, re.Pattern[str]] = {
    "point": _digits_pattern(".", ","),
    "comma": _digits_pattern(",", "."),
}


class Money(NamedTuple):
    value: Decimal
    unit: str = ""
    """The currency's symbol or code, if one was written."""
    side: str = ""
    """`cr` or `dr`, if one was written."""

    def currencies(self) -> list[str]:
        """Returns the codes that the unit may stand for. There are none if no unit was written."""
        return _CURRENCIES_BY_SYMBOL.get(self.unit, self.unit).split()

    def check_currency(self, currency: str) -> None:
        if self.unit and currency not in self.currencies():
            raise BadValue(
                f"the amount is in {quoted(self.unit)}, but the account is in {currency}"
            )

    def minor(self, currency: str, scale: int) -> int:
        """Converts the amount to minor units, such as cents. Raises `BadValue` if inexact."""
        self.check_currency(currency)
        numerator, denominator = self.value.as_integer_ratio()
        minor, remainder = divmod(numerator * 10**scale, denominator)
        if remainder:
            raise BadValue(
                f"{self.value.copy_abs():f} has more than the {scale} decimals of {currency}, "
                "and amounts are never rounded"
            )
        if abs(minor) >= 10**MAX_DIGITS:
            raise BadValue(f"the amount has more than {MAX_DIGITS} digits")
        return int(minor)


def heading_unit(heading: str) -> str:
    """Returns the currency in a heading such as "Amount (USD)", or "" as for "Amount (NET)"."""
    remark = heading.partition("(")[2].partition(")")[0].strip()
    return remark if remark in _KNOWN_UNITS else ""


def from_minor(minor: int, scale: int) -> Decimal:
    return Decimal(f"{minor}e-{scale}")  # Decimal division would round to 28 digits.


def readings(cell: Cell) -> Mapping[DecimalMark, Money]:
    """Returns the cell's value with each decimal mark that can parse it."""
    if isinstance(cell, Decimal):
        return dict.fromkeys(_DIGITS_BY_MARK, Money(cell))
    return _text_readings(cell) if isinstance(cell, str) and len(cell) <= 100 else {}


@lru_cache(maxsize=4096)
def _text_readings(text: str) -> Mapping[DecimalMark, Money]:
    if _SIMPLE_AMOUNT.fullmatch(text):
        return {"point": Money(Decimal(text))}
    match = _AMOUNT.fullmatch(unicodedata.normalize("NFKC", text).translate(_ASCII_PUNCTUATION))
    if not match:
        return {}
    before, prefix, between, digits, exponent, after, suffix, end, side = match.groups("")
    sign = _SIGNS.get((before + between + after + end).replace(" ", ""))
    if sign is None or (prefix and suffix) or (sign and side):
        return {}
    found = {}
    for mark, pattern in _DIGITS_BY_MARK.items():
        if parts := pattern.fullmatch(digits):
            whole = "".join(filter(str.isdigit, parts[1]))
            if not exponent or whole == parts[1]:
                value = Decimal(f"{sign}{whole}.{parts[2] or ''}{exponent}")
                found[mark] = Money(value, prefix or suffix, side.lower())
    return found
