"""Amounts, which are decimal strings in the API and integers of minor units inside.

An amount is never a float. A currency's scale is its number of decimals.
"""

import re
from functools import lru_cache
from typing import Annotated

from counterfoil_service.domain.chain.errors import Refusal, quoted

MAX_DIGITS = 38
MAX_SCALE = 18
AMOUNT_BOUND = 10**MAX_DIGITS

Minor = Annotated[int, "numeric"]
"""A count of a currency's smallest unit, such as cents. It may not fit 64 bits."""

_DECIMAL = re.compile(r"(-?)([0-9]{1,80})(?:\.([0-9]{1,80}))?")
_NORMAL = re.compile(r"[1-9][0-9]{0,79}(?:\.[0-9]{0,79}[1-9])?")


class InvalidAmount(Refusal):
    """An amount is not a plain positive decimal, is too large, or has too many decimals."""

    code = "INVALID_ARGUMENT"


def normal_decimal(field: str, text: str) -> str:
    """Returns the shortest form of a decimal, so that `012.340` and `12.34` compare equal."""
    if _NORMAL.fullmatch(text):
        return text
    match = _DECIMAL.fullmatch(text)
    if not match:
        raise InvalidAmount(
            f'{field} must be a plain decimal such as "1250.50", not {quoted(text)}', field=field
        )
    sign, whole, fraction = match.groups("")
    whole, fraction = whole.lstrip("0") or "0", fraction.rstrip("0")
    digits = f"{whole}.{fraction}" if fraction else whole
    return digits if digits == "0" else sign + digits


def normal_amount(field: str, text: str) -> str:
    """Does `normal_decimal`, and refuses a value that is not above zero."""
    amount = normal_decimal(field, text)
    if amount == "0" or amount[0] == "-":
        raise InvalidAmount(f"{field} must be more than zero, not {quoted(text)}", field=field)
    return amount


def normal_amount_or_zero(field: str, text: str) -> str:
    """Does `normal_decimal`, and refuses a value below zero."""
    amount = normal_decimal(field, text)
    if amount[0] == "-":
        raise InvalidAmount(f"{field} must not be negative, and is {quoted(text)}", field=field)
    return amount


def minor_in_field(field: str, amount: str, scale: int) -> int:
    """Does `to_minor`, and names the request's field if it refuses."""
    try:
        return to_minor(amount, scale)
    except InvalidAmount as refusal:
        raise refusal.in_field(field) from None


@lru_cache(maxsize=64)  # The two sides of a transaction often have one amount.
def to_minor(amount: str, scale: int) -> int:
    """Converts a decimal to minor units exactly. It refuses one that would need rounding."""
    whole, _, fraction = amount.partition(".")
    if len(fraction) > scale:
        raise InvalidAmount(
            f"{amount} has more than the {scale} decimals of its currency, and is not rounded",
            scale=scale,
        )
    minor = int(whole + fraction.ljust(scale, "0"))
    if not -AMOUNT_BOUND < minor < AMOUNT_BOUND:
        raise InvalidAmount(f"{amount} has more than {MAX_DIGITS} digits at its currency's scale")
    return minor


def from_minor(minor: int, scale: int) -> str:
    """Formats an amount with all of its currency's decimals."""
    if not scale:
        return str(minor)
    digits = str(abs(minor)).rjust(scale + 1, "0")
    return f"{'-' if minor < 0 else ''}{digits[:-scale]}.{digits[-scale:]}"
