"""The clients refuse bad settings and arguments themselves, before they send anything."""

from datetime import datetime
from decimal import Decimal

import pytest

from counterfoil import AsyncClient, Client, Tls, errors
from counterfoil.payment_values import Split
from tests.support.either_client import EitherClient, move
from tests.support.harness import REPOSITORY


@pytest.fixture(params=[Client, AsyncClient])
async def offline_client(request, dead_address):
    """Any call that it sends fails with `UnavailableError`."""
    client = EitherClient(request.param(dead_address, attempts=1))
    yield client
    await client.close()


@pytest.mark.parametrize(
    ("server", "options", "message"),
    [
        ("ledger.invalid:50051", {"token": "secret"}, "in the clear"),
        ("127.0.0.1:1", {"token": "two\nlines"}, "characters"),
        ("127.0.0.1:1", {"tls": Tls(ca=__file__ + ".absent")}, "Cannot read"),
        ("127.0.0.1:1", {"tls": Tls(ca=REPOSITORY / "Makefile")}, "not a PEM"),
        ("127.0.0.1:1", {"tls": Tls(key="key.pem")}, "give both"),
        ("127.0.0.1:1", {"tls": True}, r"Tls\(\)"),
        ("", {}, "HOST:PORT"),
        ("http://127.0.0.1:1", {}, "HOST:PORT"),
        ("grpcs://127.0.0.1:1", {}, "HOST:PORT"),
    ],
)
def test_bad_settings_are_refused_before_any_connection(server, options, message):
    with pytest.raises(errors.InvalidArgumentError, match=message):
        Client(server, **options)


async def test_an_inexact_amount_or_a_time_without_a_zone_is_refused(offline_client):
    for amount, message in [
        (0.1, "float"),
        (1.0, "float"),
        (True, "bool"),
        (Decimal("NaN"), "not a usable amount"),
        (Decimal("1E+999999999"), "not a usable amount"),
    ]:
        with pytest.raises(errors.InvalidArgumentError, match=message):
            await offline_client.post("books", move("cash", "income", amount), idempotency_key="k")
    with pytest.raises(errors.InvalidArgumentError, match="time zone"):
        await offline_client.get_balance(
            "books", "cash", as_of=datetime.fromisoformat("2025-01-01")
        )


async def test_an_argument_of_the_wrong_kind_is_explained(offline_client):
    with pytest.raises(errors.InvalidArgumentError, match="metadata takes a mapping"):
        await offline_client.post("books", [], idempotency_key="k", metadata=["a"])
    with pytest.raises(errors.InvalidArgumentError, match="such as Entry"):
        await offline_client.post("books", [{"account": "cash"}], idempotency_key="k")
    with pytest.raises(errors.InvalidArgumentError, match=r"entries takes .* the type Split"):
        await offline_client.post("books", [Split("fees", Decimal(1))], idempotency_key="k")
    with pytest.raises(errors.InvalidArgumentError, match="atomic is invalid"):
        await offline_client.post_batch("books", [], atomic=2**63)
    with pytest.raises(errors.InvalidArgumentError, match="Choose from: asset, liability"):
        await offline_client.create_account("books", "sales", "income", "USD")
