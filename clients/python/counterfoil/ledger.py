"""The operations of LedgerService. Parameters have the names of the request's fields."""

from counterfoil import values, wire
from counterfoil.accounts import Accounts
from counterfoil.bulk import Bulk
from counterfoil.calls import Call, Pages, Stream
from counterfoil.operations import TransportT, iteration, operation
from counterfoil.postings import Postings
from counterfoil.private_data import Subjects
from counterfoil.v1 import ledger_pb2 as pb


class Ledgers(Accounts[TransportT], Bulk[TransportT], Postings[TransportT], Subjects[TransportT]):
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
