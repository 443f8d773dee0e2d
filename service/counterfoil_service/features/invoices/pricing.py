"""What an invoice's lines come to. The arithmetic is exact, and each line is rounded by itself."""

from fractions import Fraction
from math import floor

import msgspec
from msgspec.structs import replace

from counterfoil_service.domain.chain import limits
from counterfoil_service.domain.chain.errors import InvalidArgument
from counterfoil_service.domain.chain.money import (
    AMOUNT_BOUND,
    MAX_DIGITS,
    InvalidAmount,
    from_minor,
)

MAX_LINES = 1_000
MAX_TAX_PERCENT = 1_000


class InvoiceLine(msgspec.Struct, frozen=True, omit_defaults=True, gc=False):
    """Its numbers are normal decimals."""

    description: str
    quantity: str
    unit_price: str
    revenue_account: str
    discount_percent: str = "0"
    tax_percent: str = "0"
    tax_account: str = ""
    net: str = ""
    """After the discount and before tax. This and `tax` are filled in by `priced`."""
    tax: str = ""

    def validate(self) -> None:
        limits.check_text("description", self.description, limits.DESCRIPTION_CHARACTERS)
        for field in ("quantity", "unit_price", "discount_percent", "tax_percent"):
            if getattr(self, field).startswith("-"):
                raise InvalidAmount(f"{field} must not be negative", field=field)
        for field, most in (("discount_percent", 100), ("tax_percent", MAX_TAX_PERCENT)):
            if Fraction(getattr(self, field)) > most:
                raise InvalidAmount(f"{field} must be at most {most:,}", field=field)
        if self.tax_percent != "0" and not self.tax_account:
            raise InvalidArgument("tax_account is required with tax_percent", field="tax_account")

    def priced(self, scale: int) -> "InvoiceLine":
        """Tax is taken on the rounded net, so that a reader can check it from what is printed."""
        gross = Fraction(self.quantity) * Fraction(self.unit_price) * 10**scale
        net = _half_up(gross * (100 - Fraction(self.discount_percent)) / 100)
        tax = _half_up(net * Fraction(self.tax_percent) / 100)
        check_amount("a line", net + tax)
        return replace(self, net=from_minor(net, scale), tax=from_minor(tax, scale))


def check_amount(what: str, minor: int) -> None:
    if minor >= AMOUNT_BOUND:
        raise InvalidAmount(f"{what} comes to more than {MAX_DIGITS} digits", field="lines")


def _half_up(value: Fraction) -> int:
    return floor(value + Fraction(1, 2))
