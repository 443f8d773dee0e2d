"""Posts a sale using only the generated gRPC stubs. The calls are the same in any language.

Usage: python with_stubs.py [HOST:PORT]. Running it again changes nothing.
"""

import sys

import grpc

from counterfoil.v1 import ledger_pb2 as pb
from counterfoil.v1.ledger_pb2_grpc import LedgerServiceStub

LEDGER = "shop"


def main(server: str = "127.0.0.1:50051") -> None:
    with grpc.insecure_channel(server) as channel:
        stub = LedgerServiceStub(channel)
        stub.CreateLedger(pb.CreateLedgerRequest(ledger=LEDGER), timeout=30)
        for name, kind in [("cash", pb.ACCOUNT_TYPE_ASSET), ("sales", pb.ACCOUNT_TYPE_REVENUE)]:
            account = pb.CreateAccountRequest(
                ledger=LEDGER, account=name, type=kind, currency="USD"
            )
            stub.CreateAccount(account, timeout=30)

        sale = pb.PostTransactionRequest(
            ledger=LEDGER,
            idempotency_key="order-1042",
            entries=[
                pb.Entry(account="cash", debit="19.99"),
                pb.Entry(account="sales", credit="19.99"),
            ],
        )
        stub.PostTransaction(sale, timeout=30)

        reply = stub.GetBalance(pb.GetBalanceRequest(ledger=LEDGER, account="cash"), timeout=30)
        print("cash:", reply.balance.posted, reply.balance.currency)
        print("valid:", stub.Verify(pb.VerifyRequest(ledger=LEDGER), timeout=30).valid)


if __name__ == "__main__":
    main(*sys.argv[1:])
