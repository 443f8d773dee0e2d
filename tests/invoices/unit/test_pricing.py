"""The net amount and the tax of an invoice line."""

import random
from decimal import ROUND_HALF_UP, Decimal, localcontext

import pytest

from counterfoil_service.features.invoices.pricing import InvoiceLine


def priced(quantity, price, discount, tax, scale):
    line = InvoiceLine("", quantity, price, "income", discount, tax, "vat").priced(scale)
    return line.net, line.tax


@pytest.mark.parametrize(
    ("quantity", "price", "discount", "rate", "scale", "net", "tax"),
    [
        ("1.5", "0.03", "0", "0", 2, "0.05", "0.00"),  # Half even would give 0.04.
        ("1", "1.005", "0", "0", 2, "1.01", "0.00"),  # A float would give 1.00.
        ("1", "0.045", "0", "10", 2, "0.05", "0.01"),  # The tax is on the net that is printed.
        ("3", "19.99", "12.5", "20", 2, "52.47", "10.49"),
        ("2.5", "101", "0", "10", 0, "253", "25"),
        ("1", "0.0005", "0", "0", 3, "0.001", "0.000"),
        ("7", "9", "100", "20", 2, "0.00", "0.00"),
        ("3", "1" * 34 + ".01", "0", "0", 2, "3" * 34 + ".03", "0.00"),
    ],
)
def test_a_line_is_rounded_half_up(quantity, price, discount, rate, scale, net, tax):
    assert priced(quantity, price, discount, rate, scale) == (net, tax)


def test_pricing_agrees_with_decimal_arithmetic():
    rng = random.Random(41)
    with localcontext(prec=80, rounding=ROUND_HALF_UP):
        for _ in range(2_000):
            quantity, price = (Decimal(rng.randrange(10**5)).scaleb(-n) for n in (1, 3))
            discount, rate = (Decimal(rng.randrange(200)) / 2 for _ in range(2))
            scale = rng.randrange(5)
            unit = Decimal(1).scaleb(-scale)
            net = (quantity * price * (100 - discount) / 100).quantize(unit)
            expected = str(net), str((net * rate / 100).quantize(unit))
            assert priced(*map(str, (quantity, price, discount, rate)), scale) == expected
