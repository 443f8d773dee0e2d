"""The operations of LedgerService. Parameters have the names of the request's fields."""

from collections.abc import Mapping, Sequence
from datetime import datetime

from counterfoil import errors, values, wire
from counterfoil.calls import Call, Pages, Stream
from counterfoil.operations import Feature, TransportT, iteration, operation
from counterfoil.v1 import ledger_pb2 as pb
from counterfoil.values import Amount, Entry


class Ledgers(Feature[TransportT]):
    @operation
    def create_ledger(self, ledger: str, *, actor: str | None = None) -> Call[values.LedgerResult]:
        """Creates a ledger. If one already has this name, returns that one."""
        request = wire.build(pb.CreateLedgerRequest, ledger=ledger, actor=wire.optional(actor))
        return Call(request, values.LedgerResult)

    @operation
    def get_ledger(self, ledger: str) -> Call[values.Ledger]:
        """Returns a ledger with the head of its chain."""
        request = wire.build(pb.GetLedgerRequest, ledger=ledger)
        return Call(request, values.Ledger, "ledger")

    @iteration
    def list_ledgers(self, *, page_size: int | None = None) -> Pages[values.Ledger]:
        """Yields the ledgers by name."""
        request = wire.build(pb.ListLedgersRequest, page_size=wire.optional(page_size))
        return Pages(request, values.Ledger, "ledgers")

    @operation
    def freeze_ledger(
        self, ledger: str, *, idempotency_key: str, reason: str, actor: str | None = None
    ) -> Call[values.LedgerResult]:
        """Makes a ledger refuse every write. Reads and `verify` still work."""
        request = wire.build(
            pb.FreezeLedgerRequest,
            ledger=ledger,
            idempotency_key=idempotency_key,
            reason=reason,
            actor=wire.optional(actor),
        )
        return Call(request, values.LedgerResult)

    @operation
    def unfreeze_ledger(
        self, ledger: str, *, idempotency_key: str, reason: str, actor: str | None = None
    ) -> Call[values.LedgerResult]:
        """Lets a frozen ledger take writes again."""
        request = wire.build(
            pb.UnfreezeLedgerRequest,
            ledger=ledger,
            idempotency_key=idempotency_key,
            reason=reason,
            actor=wire.optional(actor),
        )
        return Call(request, values.LedgerResult)

    @operation
    def declare_currency(
        self, ledger: str, currency: str, scale: int, *, actor: str | None = None
    ) -> Call[values.CurrencyResult]:
        """Adds a currency that is not in ISO 4217, such as BTC, with `scale` decimal places."""
        request = wire.build(
            pb.DeclareCurrencyRequest,
            ledger=ledger,
            currency=currency,
            scale=scale,
            actor=wire.optional(actor),
        )
        return Call(request, values.CurrencyResult)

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
        """Closes an account whose balance is zero."""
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
    ) -> Call[values.AccountResult]:
        """Makes an account refuse postings, whatever its balance."""
        request = wire.build(
            pb.FreezeAccountRequest,
            ledger=ledger,
            account=account,
            idempotency_key=idempotency_key,
            reason=reason,
            actor=wire.optional(actor),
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
        """Lets a frozen account take postings again."""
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
    ) -> Pages[values.Account]:
        """Yields accounts by name, with their balances."""
        request = wire.build(
            pb.ListAccountsRequest,
            ledger=ledger,
            prefix=wire.optional(prefix),
            owner=wire.optional(owner),
            page_size=wire.optional(page_size),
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

    @operation
    def post(
        self,
        ledger: str,
        entries: Sequence[Entry],
        *,
        idempotency_key: str,
        description: str | None = None,
        effective_time: datetime | None = None,
        reference_type: str | None = None,
        reference_id: str | None = None,
        metadata: Mapping[str, str] | None = None,
        actor: str | None = None,
        expected_versions: Mapping[str, int] | None = None,
    ) -> Call[values.Posted]:
        """Posts entries that balance in each currency."""
        request = wire.build(
            pb.PostTransactionRequest,
            ledger=ledger,
            entries=wire.messages(pb.Entry, entries),
            idempotency_key=idempotency_key,
            description=wire.optional(description),
            effective_time=wire.time(effective_time),
            reference_type=wire.optional(reference_type),
            reference_id=wire.optional(reference_id),
            metadata=metadata,
            actor=wire.optional(actor),
            expected_versions=expected_versions,
        )
        return Call(request, values.Posted)

    @operation
    def post_batch(
        self, ledger: str, transactions: Sequence[values.Posting], *, atomic: bool = False
    ) -> Call[list[values.Posted | errors.CounterfoilError]]:
        """Posts transactions in order, and returns a result or an error for each.

        With `atomic`, one refusal means that none is posted, and its error is raised.
        """
        request = wire.build(
            pb.PostTransactionsRequest,
            ledger=ledger,
            transactions=wire.messages(pb.PostTransactionRequest, transactions),
            atomic=atomic,
            brief=True,
        )
        return Call(request, _batch_results)

    @operation
    def reverse(
        self,
        ledger: str,
        transaction_id: str,
        *,
        idempotency_key: str,
        reason: str,
        actor: str | None = None,
        effective_time: datetime | None = None,
        override_min_balance: bool = False,
    ) -> Call[values.Reversal]:
        """Posts the exact opposite of a transaction."""
        request = wire.build(
            pb.ReverseRequest,
            ledger=ledger,
            transaction_id=transaction_id,
            idempotency_key=idempotency_key,
            reason=reason,
            actor=wire.optional(actor),
            effective_time=wire.time(effective_time),
            override_min_balance=override_min_balance,
        )
        return Call(request, values.Reversal)

    @operation
    def correct(
        self,
        ledger: str,
        transaction_id: str,
        entries: Sequence[Entry],
        *,
        idempotency_key: str,
        reason: str,
        actor: str | None = None,
        effective_time: datetime | None = None,
        override_min_balance: bool = False,
        description: str | None = None,
        reference_type: str | None = None,
        reference_id: str | None = None,
        metadata: Mapping[str, str] | None = None,
    ) -> Call[values.Correction]:
        """Reverses a transaction and posts its replacement, in one step."""
        request = wire.build(
            pb.CorrectRequest,
            ledger=ledger,
            transaction_id=transaction_id,
            entries=wire.messages(pb.Entry, entries),
            idempotency_key=idempotency_key,
            reason=reason,
            actor=wire.optional(actor),
            effective_time=wire.time(effective_time),
            override_min_balance=override_min_balance,
            description=wire.optional(description),
            reference_type=wire.optional(reference_type),
            reference_id=wire.optional(reference_id),
            metadata=metadata,
        )
        return Call(request, values.Correction)

    @operation
    def get_transaction(self, ledger: str, transaction_id: str) -> Call[values.Transaction]:
        """Returns the transaction with this id."""
        request = wire.build(pb.GetTransactionRequest, ledger=ledger, transaction_id=transaction_id)
        return Call(request, values.Transaction, "transaction")

    @operation
    def get_transaction_by_key(self, ledger: str, idempotency_key: str) -> Call[values.Transaction]:
        """Returns the transaction that was posted with this idempotency key."""
        request = wire.build(
            pb.GetTransactionRequest, ledger=ledger, idempotency_key=idempotency_key
        )
        return Call(request, values.Transaction, "transaction")

    @iteration
    def list_transactions(
        self,
        ledger: str,
        *,
        account: str | None = None,
        reference_type: str | None = None,
        reference_id: str | None = None,
        start_time: datetime | None = None,
        end_time: datetime | None = None,
        page_size: int | None = None,
    ) -> Pages[values.Transaction]:
        """Yields the transactions that match every filter, in the order they were recorded."""
        request = wire.build(
            pb.ListTransactionsRequest,
            ledger=ledger,
            account=wire.optional(account),
            reference_type=wire.optional(reference_type),
            reference_id=wire.optional(reference_id),
            start_time=wire.time(start_time),
            end_time=wire.time(end_time),
            page_size=wire.optional(page_size),
        )
        return Pages(request, values.Transaction, "transactions")

    @operation
    def verify(
        self, ledger: str | None = None, *, expected: values.Head | None = None
    ) -> Call[values.Verification]:
        """Checks the records and rows of one ledger, or of every ledger.

        Damage does not raise an error: the result then has `valid` set to false.
        """
        request = wire.build(
            pb.VerifyRequest, ledger=wire.optional(ledger), expected=wire.message(pb.Head, expected)
        )
        return Call(request, values.Verification, long=True)

    @iteration
    def stream_verify(
        self, ledger: str | None = None, *, expected: values.Head | None = None
    ) -> Stream[values.VerificationProgress]:
        """Yields the progress of `verify`. The last item has the result."""
        request = wire.build(
            pb.StreamVerifyRequest,
            ledger=wire.optional(ledger),
            expected=wire.message(pb.Head, expected),
        )
        return Stream(request, values.VerificationProgress)

    @operation
    def verify_transaction(
        self, ledger: str, transaction_id: str
    ) -> Call[values.TransactionVerification]:
        """Checks one transaction's record, its rows, and its links to the neighbouring records."""
        request = wire.build(
            pb.VerifyTransactionRequest, ledger=ledger, transaction_id=transaction_id
        )
        return Call(request, values.TransactionVerification)


def _batch_results(
    reply: pb.PostTransactionsResponse,
) -> list[values.Posted | errors.CounterfoilError]:
    read = wire.decoder(values.Posted, pb.PostResult.DESCRIPTOR)
    return [
        errors.from_item(result.error) if result.HasField("error") else read(result)
        for result in reply.results
    ]
