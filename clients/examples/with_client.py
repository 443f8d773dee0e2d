"""A wallet that cannot be overdrawn, with the asyncio client.

Usage: python with_client.py [HOST:PORT]. Running it again changes nothing.
"""

import asyncio
import sys
from decimal import Decimal

from counterfoil import AsyncClient, Entry
from counterfoil.errors import InsufficientFundsError

LEDGER = "wallets"


async def transfer(client: AsyncClient, key: str, debit: str, credit: str, amount: Decimal) -> None:
    entries = [Entry(debit, debit=amount), Entry(credit, credit=amount)]
    await client.post(LEDGER, entries, idempotency_key=key)


async def main(server: str = "127.0.0.1:50051") -> None:
    async with AsyncClient(server) as client:
        await client.create_ledger(LEDGER)
        await client.create_account(LEDGER, "bank", "asset", "USD")
        await client.create_account(LEDGER, "sales", "revenue", "USD")
        await client.create_account(LEDGER, "wallet", "liability", "USD", min_balance=0)

        # The client sends these in batches, and each call still gets its own result.
        await asyncio.gather(
            *(
                transfer(client, f"top-up-{n}", "bank", "wallet", Decimal("0.10"))
                for n in range(100)
            )
        )
        try:
            await transfer(client, "order-1", "wallet", "sales", Decimal("10.01"))
        except InsufficientFundsError as error:
            print("refused:", error.reason)

        balance = await client.get_balance(LEDGER, "wallet")
        print("wallet:", balance.posted, balance.currency)


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
