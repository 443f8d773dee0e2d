"""The operations of LedgerService for transactions. They are methods of the client itself."""

from collections.abc import Mapping, Sequence
from datetime import datetime

from counterfoil import errors, values, wire
from counterfoil.calls import Call, Pages, PagesByPosition
from counterfoil.operations import Feature, TransportT, iteration, operation
from counterfoil.v1 import ledger_pb2 as pb
from counterfoil.values import Amount, Destination, Entry, PrivateData, Source


class Postings(Feature[TransportT]):
    @operation
    def post(
        self,
        ledger: str,
        entries: Sequence[Entry],
        *,
        idempotency_key: str | None = None,
        description: str | None = None,
        effective_time: datetime | None = None,
        reference_type: str | None = None,
        reference_id: str | None = None,
        metadata: Mapping[str, str] | None = None,
        actor: str | None = None,
        expected_versions: Mapping[str, int] | None = None,
        expected_available: Mapping[str, Amount] | None = None,
        override_min_balance: bool = False,
        reason: str | None = None,
        validate_only: bool = False,
        return_balances: bool = False,
        private_data: PrivateData | None = None,
    ) -> Call[values.Posted]:
        """Posts entries that balance in each currency.

        `idempotency_key` is required, except with `validate_only`. That answers or raises as the
        posting would, and writes nothing. `override_min_balance` needs a `reason`.
        """
        request = wire.build(
            pb.PostTransactionRequest,
            ledger=ledger,
            entries=wire.messages(pb.Entry, entries),
            idempotency_key=wire.optional(idempotency_key),
            description=wire.optional(description),
            effective_time=wire.time(effective_time),
            reference_type=wire.optional(reference_type),
            reference_id=wire.optional(reference_id),
            metadata=metadata,
            actor=wire.optional(actor),
            expected_versions=expected_versions,
            expected_available=wire.amounts(expected_available),
            override_min_balance=override_min_balance,
            reason=wire.optional(reason),
            validate_only=validate_only,
            return_balances=return_balances,
            private_data=wire.message(pb.PrivateData, private_data),
        )
        return Call(request, values.Posted if return_balances else _without_balances)

    @operation
    def post_batch(
        self,
        ledger: str,
        transactions: Sequence[values.Posting],
        *,
        atomic: bool = False,
        validate_only: bool = False,
    ) -> Call[list[values.Posted | errors.CounterfoilError]]:
        """Posts transactions in order, and returns a result or an error for each.

        With `atomic`, one refusal means that none is posted, and its error is raised. With
        `validate_only` nothing is written, and each posting is checked as if those before it were.
        """
        request = wire.build(
            pb.PostTransactionsRequest,
            ledger=ledger,
            transactions=wire.messages(pb.PostTransactionRequest, transactions),
            atomic=atomic,
            validate_only=validate_only,
            brief=True,
        )
        return Call(request, _batch_results)

    @operation
    def post_allocation(
        self,
        ledger: str,
        sources: Sequence[Source],
        destinations: Sequence[Destination],
        *,
        amount: Amount | None = None,
        idempotency_key: str | None = None,
        description: str | None = None,
        effective_time: datetime | None = None,
        reference_type: str | None = None,
        reference_id: str | None = None,
        metadata: Mapping[str, str] | None = None,
        actor: str | None = None,
        override_min_balance: bool = False,
        reason: str | None = None,
        validate_only: bool = False,
        return_balances: bool = False,
        private_data: PrivateData | None = None,
    ) -> Call[values.Allocation]:
        """Debits the sources in order, and divides the total among the destinations.

        Without an `amount`, it moves all that the sources have available. The other keywords are
        as in `post`. The result's transaction has the entries that the ledger computed.
        """
        request = wire.build(
            pb.PostAllocationRequest,
            ledger=ledger,
            sources=wire.messages(pb.Source, sources),
            destinations=wire.messages(pb.Destination, destinations),
            amount=wire.amount(amount),
            idempotency_key=wire.optional(idempotency_key),
            description=wire.optional(description),
            effective_time=wire.time(effective_time),
            reference_type=wire.optional(reference_type),
            reference_id=wire.optional(reference_id),
            metadata=metadata,
            actor=wire.optional(actor),
            override_min_balance=override_min_balance,
            reason=wire.optional(reason),
            validate_only=validate_only,
            return_balances=return_balances,
            private_data=wire.message(pb.PrivateData, private_data),
        )
        return Call(request, values.Allocation)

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
        """Posts the exact opposite of a transaction, by default dated no earlier than it."""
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
        private_data: PrivateData | None = None,
    ) -> Call[values.Correction]:
        """Reverses a transaction and posts its replacement, in one step.

        With no description, the replacement gets "Correction of" and the original's.
        """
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
            private_data=wire.message(pb.PrivateData, private_data),
        )
        return Call(request, values.Correction)

    @operation
    def annotate_transaction(
        self,
        ledger: str,
        transaction_id: str,
        metadata: Mapping[str, str],
        *,
        idempotency_key: str,
        actor: str | None = None,
    ) -> Call[values.AnnotationResult]:
        """Sets these keys among a transaction's annotations. An empty value removes its key.

        The annotation is a new record, so the transaction and its receipts do not change.
        """
        request = wire.build(
            pb.AnnotateTransactionRequest,
            ledger=ledger,
            transaction_id=transaction_id,
            metadata=metadata,
            idempotency_key=idempotency_key,
            actor=wire.optional(actor),
        )
        return Call(request, values.AnnotationResult)

    @operation
    def get_transaction(
        self, ledger: str, transaction_id: str, *, at_position: int | None = None
    ) -> Call[values.Transaction]:
        """Returns the transaction with this id: now, or as known at a chain position."""
        request = wire.build(
            pb.GetTransactionRequest,
            ledger=ledger,
            transaction_id=transaction_id,
            at_position=wire.optional(at_position),
        )
        return Call(request, values.Transaction, "transaction")

    @operation
    def get_transaction_by_key(
        self, ledger: str, idempotency_key: str, *, at_position: int | None = None
    ) -> Call[values.Transaction]:
        """Returns the transaction that was posted with this idempotency key."""
        request = wire.build(
            pb.GetTransactionRequest,
            ledger=ledger,
            idempotency_key=idempotency_key,
            at_position=wire.optional(at_position),
        )
        return Call(request, values.Transaction, "transaction")

    @iteration
    def list_annotations(
        self, ledger: str, transaction_id: str, *, at_position: int | None = None
    ) -> Pages[values.Annotation]:
        """Yields the whole history of a transaction's annotations, newest first."""
        request = wire.build(
            pb.GetTransactionRequest,
            ledger=ledger,
            transaction_id=transaction_id,
            at_position=wire.optional(at_position),
        )
        return PagesByPosition(request, values.Annotation, "annotation_history")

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
        newest_first: bool = False,
        metadata: Mapping[str, str] | None = None,
        min_amount: Amount | None = None,
        max_amount: Amount | None = None,
        text: str | None = None,
        currency: str | None = None,
    ) -> Pages[values.Transaction]:
        """Yields the transactions that match every filter, in the order they were recorded.

        `metadata` matches annotations too, and `text` is words from the descriptions. A search that
        has to scan takes as many calls as it needs, and each has a deadline of its own.
        """
        request = wire.build(
            pb.ListTransactionsRequest,
            ledger=ledger,
            account=wire.optional(account),
            reference_type=wire.optional(reference_type),
            reference_id=wire.optional(reference_id),
            start_time=wire.time(start_time),
            end_time=wire.time(end_time),
            page_size=wire.optional(page_size),
            newest_first=newest_first,
            metadata=metadata,
            min_amount=wire.amount(min_amount),
            max_amount=wire.amount(max_amount),
            text=wire.optional(text),
            currency=wire.optional(currency),
        )
        return Pages(request, values.Transaction, "transactions")


def _without_balances(reply: pb.PostTransactionResponse | pb.PostResult) -> values.Posted:
    """Reads a posting's own reply, or its result in a batch, which has no `balances` field."""
    read = wire.decoder(values.BriefTransaction, pb.Transaction.DESCRIPTOR)
    return values.Posted(read(reply.transaction), reply.replayed)


def _batch_results(
    reply: pb.PostTransactionsResponse,
) -> list[values.Posted | errors.CounterfoilError]:
    return [
        errors.from_item(result.error) if result.HasField("error") else _without_balances(result)
        for result in reply.results
    ]
