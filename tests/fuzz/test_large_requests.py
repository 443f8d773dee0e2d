"""Oversized, deeply nested and highly compressed requests are refused within a memory cap."""

import sys

import grpc
import pytest

from counterfoil.v1.ledger_pb2 import PostTransactionsRequest
from counterfoil_service.domain.chain.limits import MESSAGE_BYTES, MESSAGE_FIELDS
from tests.support.api import METHODS, Api

GROWTH_BYTES = 300 * 2**20


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_large_requests(start_server):
    server = start_server()
    api = Api(server.address, "books").set_up()
    before = server.peak_bytes()

    def refusal(name, data):
        method = METHODS[name]
        send = api.channel.unary_unary(f"/{method.containing_service.full_name}/{name}")
        with pytest.raises(grpc.RpcError) as caught:
            send(b"\x0a\x05books" + data, timeout=60, compression=grpc.Compression.Gzip)
        return caught.value.details()

    room = MESSAGE_BYTES - 100
    # These are nested protobuf groups.
    assert "well-formed" in refusal("PostTransaction", b"\x7b" * room)
    assert "500,000 fields" in refusal("PostTransactions", b"\x12\0" * (room // 2))
    within = PostTransactionsRequest(transactions=[{"entries": [{}] * 600_000}])
    assert "500,000 fields" in refusal("PostTransactions", within.SerializeToString())
    assert "limit is 5,000" in refusal("PostTransactions", b"\x12\0" * (MESSAGE_FIELDS - 1))
    assert "larger than max" in refusal("PostTransaction", bytes(2 * MESSAGE_BYTES))
    assert server.peak_bytes() - before < GROWTH_BYTES
    assert api.balance("cash") == "0.00"
