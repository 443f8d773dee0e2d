"""The operations of LedgerService on many accounts or days. They are methods of the client."""

from collections.abc import Sequence
from datetime import datetime

from counterfoil import bulk_values, values, wire
from counterfoil.calls import Call, Pages
from counterfoil.operations import Feature, TransportT, iteration, operation
from counterfoil.v1 import ledger_pb2 as pb


class Bulk(Feature[TransportT]):
    @operation
    def create_accounts(
        self, ledger: str, accounts: Sequence[bulk_values.NewAccount]
    ) -> Call[tuple[values.AccountResult, ...]]:
        """Opens up to 1,000 accounts, either all or none, each as `create_account` would.

        If one is refused, its error is raised, with its place in `metadata["index"]`. Results that
        would exceed 4 MiB together come without their metadata and private data.
        """
        request = wire.build(
            pb.CreateAccountsRequest,
            ledger=ledger,
            accounts=wire.messages(pb.CreateAccountRequest, accounts),
        )
        return Call(request, tuple[values.AccountResult, ...], "results")

    @operation
    def get_balances(
        self,
        ledger: str,
        accounts: Sequence[str],
        *,
        as_of: datetime | None = None,
        at_position: int | None = None,
    ) -> Call[bulk_values.Balances]:
        """Returns the balances of up to 1,000 accounts, and the one position they were read at."""
        request = wire.build(
            pb.GetBalancesRequest,
            ledger=ledger,
            accounts=accounts,
            as_of=wire.time(as_of),
            at_position=wire.optional(at_position),
        )
        return Call(request, bulk_values.Balances)

    @operation
    def get_balance_totals(
        self,
        ledger: str,
        *,
        prefix: str | None = None,
        as_of: datetime | None = None,
        at_position: int | None = None,
    ) -> Call[bulk_values.BalanceTotals]:
        """Adds up the accounts whose names start with `prefix`, for each currency and type."""
        request = wire.build(
            pb.GetBalanceTotalsRequest,
            ledger=ledger,
            prefix=wire.optional(prefix),
            as_of=wire.time(as_of),
            at_position=wire.optional(at_position),
        )
        return Call(request, bulk_values.BalanceTotals)

    @iteration
    def list_daily_balances(
        self,
        ledger: str,
        account: str,
        period: str,
        *,
        at_position: int | None = None,
        page_size: int | None = None,
    ) -> Pages[bulk_values.DailyBalance]:
        """Yields an account's balance at the end of each day of a period, such as "2025-03"."""
        request = wire.build(
            pb.ListDailyBalancesRequest,
            ledger=ledger,
            account=account,
            period=period,
            at_position=wire.optional(at_position),
            page_size=wire.optional(page_size),
        )
        return Pages(request, bulk_values.DailyBalance, "days")
