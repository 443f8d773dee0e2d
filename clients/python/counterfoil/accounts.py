"""The operations of LedgerService for accounts. They are methods of the client itself."""

from collections.abc import Mapping
from datetime import datetime

from counterfoil import errors, values, wire
from counterfoil.calls import Call, Pages
from counterfoil.operations import Feature, TransportT, iteration, operation
from counterfoil.v1 import ledger_pb2 as pb
from counterfoil.values import Amount, PrivateData


class Accounts(Feature[TransportT]):
    @operation
    def create_account(
        self,
        ledger: str,
        account: str,
        type: values.AccountType | str,
        currency: str,
        *,
        owner: str | None = None,
        min_balance: Amount | None = None,
        actor: str | None = None,
        metadata: Mapping[str, str] | None = None,
        private_data: PrivateData | None = None,
    ) -> Call[values.AccountResult]:
        """Opens an account. If one has the same name and definition, returns that one."""
        request = wire.build(
            pb.CreateAccountRequest,
            ledger=ledger,
            account=account,
            type=wire.enum(pb.AccountType, type),
            currency=currency,
            owner=wire.optional(owner),
            min_balance=wire.amount(min_balance),
            actor=wire.optional(actor),
            metadata=metadata,
            private_data=wire.message(pb.PrivateData, private_data),
        )
        return Call(request, values.AccountResult)

    @operation
    def update_account(
        self,
        ledger: str,
        account: str,
        *,
        min_balance: Amount | None = None,
        idempotency_key: str,
        reason: str,
        actor: str | None = None,
        metadata: Mapping[str, str] | None = None,
        private_data: PrivateData | None = None,
    ) -> Call[values.AccountResult]:
        """Changes an account's minimum balance, metadata or private data, and keeps the rest.

        `metadata` sets only the keys that it has, and an empty value removes its key. Only
        `remove_min_balance` takes a minimum away.
        """
        if min_balance == "" or (min_balance is None and not metadata and private_data is None):
            raise errors.InvalidArgumentError(
                "Give an amount as min_balance, or give metadata or private_data. To leave an "
                "account without a minimum, call remove_min_balance."
            )
        request = wire.build(
            pb.UpdateAccountRequest,
            ledger=ledger,
            account=account,
            min_balance=wire.amount(min_balance),
            idempotency_key=idempotency_key,
            reason=reason,
            actor=wire.optional(actor),
            metadata=metadata,
            private_data=wire.message(pb.PrivateData, private_data),
        )
        return Call(request, values.AccountResult)

    @operation
    def remove_min_balance(
        self,
        ledger: str,
        account: str,
        *,
        idempotency_key: str,
        reason: str,
        actor: str | None = None,
        metadata: Mapping[str, str] | None = None,
        private_data: PrivateData | None = None,
    ) -> Call[values.AccountResult]:
        """Removes an account's minimum balance, so that it may be overdrawn without limit.

        `metadata` and `private_data` are as in `update_account`.
        """
        request = wire.build(
            pb.UpdateAccountRequest,
            ledger=ledger,
            account=account,
            min_balance="",
            idempotency_key=idempotency_key,
            reason=reason,
            actor=wire.optional(actor),
            metadata=metadata,
            private_data=wire.message(pb.PrivateData, private_data),
        )
        return Call(request, values.AccountResult)

    @operation
    def close_account(
        self,
        ledger: str,
        account: str,
        *,
        idempotency_key: str,
        reason: str | None = None,
        actor: str | None = None,
    ) -> Call[values.AccountResult]:
        """Closes an account whose balance is zero, now and at every later date."""
        request = wire.build(
            pb.CloseAccountRequest,
            ledger=ledger,
            account=account,
            idempotency_key=idempotency_key,
            reason=wire.optional(reason),
            actor=wire.optional(actor),
        )
        return Call(request, values.AccountResult)

    @operation
    def reopen_account(
        self,
        ledger: str,
        account: str,
        *,
        idempotency_key: str,
        reason: str | None = None,
        actor: str | None = None,
    ) -> Call[values.AccountResult]:
        """Opens a closed account again."""
        request = wire.build(
            pb.ReopenAccountRequest,
            ledger=ledger,
            account=account,
            idempotency_key=idempotency_key,
            reason=wire.optional(reason),
            actor=wire.optional(actor),
        )
        return Call(request, values.AccountResult)

    @operation
    def freeze_account(
        self,
        ledger: str,
        account: str,
        *,
        idempotency_key: str,
        reason: str,
        actor: str | None = None,
        debits_only: bool = False,
    ) -> Call[values.AccountResult]:
        """Makes an account refuse all postings, or only debits, whatever its balance."""
        request = wire.build(
            pb.FreezeAccountRequest,
            ledger=ledger,
            account=account,
            idempotency_key=idempotency_key,
            reason=reason,
            actor=wire.optional(actor),
            debits_only=debits_only,
        )
        return Call(request, values.AccountResult)

    @operation
    def unfreeze_account(
        self,
        ledger: str,
        account: str,
        *,
        idempotency_key: str,
        reason: str,
        actor: str | None = None,
    ) -> Call[values.AccountResult]:
        """Lifts an account's freezes, whether of all postings or of debits only."""
        request = wire.build(
            pb.UnfreezeAccountRequest,
            ledger=ledger,
            account=account,
            idempotency_key=idempotency_key,
            reason=reason,
            actor=wire.optional(actor),
        )
        return Call(request, values.AccountResult)

    @operation
    def get_account(self, ledger: str, account: str) -> Call[values.AccountHistory]:
        """Returns an account with its balance and history."""
        request = wire.build(pb.GetAccountRequest, ledger=ledger, account=account)
        return Call(request, values.AccountHistory)

    @iteration
    def list_accounts(
        self,
        ledger: str,
        *,
        prefix: str | None = None,
        owner: str | None = None,
        page_size: int | None = None,
        metadata: Mapping[str, str] | None = None,
    ) -> Pages[values.Account]:
        """Yields the accounts that match every filter, by name, with their balances."""
        request = wire.build(
            pb.ListAccountsRequest,
            ledger=ledger,
            prefix=wire.optional(prefix),
            owner=wire.optional(owner),
            page_size=wire.optional(page_size),
            metadata=metadata,
        )
        return Pages(request, values.Account, "accounts")

    @operation
    def get_balance(
        self,
        ledger: str,
        account: str,
        *,
        as_of: datetime | None = None,
        at_position: int | None = None,
    ) -> Call[values.Balance]:
        """Returns a balance: now, at an effective time, or as known at a chain position."""
        request = wire.build(
            pb.GetBalanceRequest,
            ledger=ledger,
            account=account,
            as_of=wire.time(as_of),
            at_position=wire.optional(at_position),
        )
        return Call(request, values.Balance, "balance")

    @iteration
    def list_entries(
        self,
        ledger: str,
        account: str,
        *,
        start_time: datetime | None = None,
        end_time: datetime | None = None,
        page_size: int | None = None,
    ) -> Pages[values.AccountEntry]:
        """Yields an account's entries in the order they were recorded, with the running balance."""
        request = wire.build(
            pb.ListEntriesRequest,
            ledger=ledger,
            account=account,
            start_time=wire.time(start_time),
            end_time=wire.time(end_time),
            page_size=wire.optional(page_size),
        )
        return Pages(request, values.AccountEntry, "entries")
