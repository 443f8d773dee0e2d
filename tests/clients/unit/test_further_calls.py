"""Lists and erasures that take several calls, against a server whose replies the test chooses."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import grpc
import pytest

from counterfoil import AsyncClient, Client
from counterfoil.cli.frame import Exit
from counterfoil.cli.private_data import MAX_ERASURE_ROUNDS
from counterfoil.v1 import ledger_pb2 as pb
from tests.support.command import Command
from tests.support.either_client import EitherClient

SHORT_PAGES = [
    {"next_page_token": "a"},
    {"transactions": [{"id": "first"}], "next_page_token": "b"},
    {"next_page_token": "c"},
    {"transactions": [{"id": "second"}], "next_page_token": "d"},
    {},
]
ERASE = ("private-data", "erase", "ada", "--reason", "asked", "--idempotency-key", "mine")


@pytest.fixture
def script():
    """Starts a server that gives these replies to one RPC. Returns its address and its requests."""
    server = grpc.server(ThreadPoolExecutor(1))

    def start(method, replies):
        requests, reply_type = [], getattr(pb, f"{method}Response")

        def answer(request, _):
            requests.append(getattr(pb, f"{method}Request").FromString(request))
            return reply_type(**replies[len(requests) - 1]).SerializeToString()

        service = partial(grpc.method_handlers_generic_handler, "counterfoil.v1.LedgerService")
        handler = service({method: grpc.unary_unary_rpc_method_handler(answer)})
        server.add_generic_rpc_handlers([handler])
        port = server.add_insecure_port("127.0.0.1:0")
        server.start()
        return f"127.0.0.1:{port}", requests

    yield start
    server.stop(None)


@pytest.mark.parametrize("kind", [Client, AsyncClient])
async def test_a_search_goes_on_through_empty_pages(script, kind):
    address, requests = script("ListTransactions", SHORT_PAGES)
    client = EitherClient(kind(address))
    found = await client.list_transactions("books", text="rent")
    await client.close()
    assert [each.id for each in found] == ["first", "second"]
    assert [(each.text, each.page_token) for each in requests] == [
        ("rent", token) for token in ["", *"abcd"]
    ]


def test_the_command_searches_until_it_reaches_its_limit_and_no_further(script):
    address, requests = script("ListTransactions", SHORT_PAGES)
    found = Command(address, "books").items("transactions", "list", "--limit", 2)
    assert [each["id"] for each in found] == ["first", "second"]
    assert [each.page_size for each in requests] == [2] * 4


def test_an_erasure_goes_on_under_new_keys_until_nothing_remains(script):
    rounds = [
        {"erased_count": 5, "position": 10, "remaining_count": 2, "replayed": True},
        {"erased_count": 2, "position": 13, "remaining_count": 1},
        {"erased_count": 1, "position": 15},
    ]
    address, requests = script("EraseSubject", rounds)
    total = Command(address, "books").json(*ERASE)
    assert total == {"erased_count": 3, "position": 15, "replayed": False, "remaining_count": 0}
    keys = [each.idempotency_key for each in requests]
    assert keys == ["mine", "erasure-after-10", "erasure-after-13"]


def test_an_erasure_that_never_catches_up_fails(script):
    endless = [{"erased_count": 1, "remaining_count": 1}] * MAX_ERASURE_ROUNDS
    address, _ = script("EraseSubject", endless)
    assert "more remains" in Command(address, "books")(*ERASE, code=Exit.REFUSED).stderr
