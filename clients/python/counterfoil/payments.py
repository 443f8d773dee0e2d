"""The operations of PaymentService. Parameters have the names of the request's fields."""

from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta

from counterfoil import payment_values as values
from counterfoil import wire
from counterfoil.calls import Call, Pages
from counterfoil.disputes import Disputes
from counterfoil.operations import TransportT, iteration, operation
from counterfoil.refunds import Refunds
from counterfoil.v1 import ledger_pb2
from counterfoil.v1 import payment_pb2 as pb
from counterfoil.values import Amount, PrivateData, Source


class Payments(Refunds[TransportT], Disputes[TransportT]):
    """Each step of a payment finds it by `payment_id` or, without one, by `gateway_reference`."""

    @operation
    def create(
        self,
        ledger: str,
        debit_account: str | None,
        credit_account: str,
        amount: Amount | None = None,
        *,
        idempotency_key: str,
        currency: str | None = None,
        gateway_reference: str | None = None,
        description: str | None = None,
        metadata: Mapping[str, str] | None = None,
        expire_time: datetime | None = None,
        ttl: timedelta | None = None,
        settle: bool = False,
        splits: Sequence[values.Split] | None = None,
        actor: str | None = None,
        sources: Sequence[Source] | None = None,
        capture_limit: Amount | None = None,
        effective_time: datetime | None = None,
        omit_zero_splits: bool = False,
        override_min_balance: bool = False,
        reason: str | None = None,
        all_available: bool = False,
        private_data: PrivateData | None = None,
    ) -> Call[values.PaymentResult]:
        """Creates a payment and holds its funds. With `settle`, it also posts them.

        To hold from several accounts, give `sources`, and None as `debit_account`. To pay out
        whatever is available, set `all_available` and give no `amount`.
        """
        request = wire.build(
            pb.CreatePaymentRequest,
            ledger=ledger,
            debit_account=wire.optional(debit_account),
            credit_account=credit_account,
            amount=wire.amount(amount),
            idempotency_key=idempotency_key,
            currency=wire.optional(currency),
            gateway_reference=wire.optional(gateway_reference),
            description=wire.optional(description),
            metadata=metadata,
            expire_time=wire.time(expire_time),
            ttl=wire.duration(ttl),
            settle=settle,
            splits=wire.messages(pb.PaymentSplit, splits),
            actor=wire.optional(actor),
            sources=wire.messages(ledger_pb2.Source, sources),
            capture_limit=wire.amount(capture_limit),
            all_available=all_available,
            effective_time=wire.time(effective_time),
            omit_zero_splits=omit_zero_splits,
            override_min_balance=override_min_balance,
            reason=wire.optional(reason),
            private_data=wire.message(ledger_pb2.PrivateData, private_data),
        )
        return Call(request, values.PaymentResult)

    @operation
    def process(
        self,
        ledger: str,
        payment_id: str | None = None,
        *,
        idempotency_key: str,
        gateway_reference: str | None = None,
        reason: str | None = None,
        actor: str | None = None,
    ) -> Call[values.PaymentResult]:
        """Records that a payment has been sent to the gateway."""
        request = wire.build(
            pb.ProcessPaymentRequest,
            ledger=ledger,
            payment_id=wire.optional(payment_id),
            idempotency_key=idempotency_key,
            gateway_reference=wire.optional(gateway_reference),
            reason=wire.optional(reason),
            actor=wire.optional(actor),
        )
        return Call(request, values.PaymentResult)

    @operation
    def adjust(
        self,
        ledger: str,
        payment_id: str | None = None,
        *,
        idempotency_key: str,
        amount: Amount | None = None,
        expire_time: datetime | None = None,
        ttl: timedelta | None = None,
        gateway_reference: str | None = None,
        override_min_balance: bool = False,
        reason: str | None = None,
        actor: str | None = None,
    ) -> Call[values.PaymentResult]:
        """Raises or lowers a payment's hold, or changes when it expires.

        `amount` is the new total, including what has already been captured.
        """
        request = wire.build(
            pb.AdjustPaymentRequest,
            ledger=ledger,
            payment_id=wire.optional(payment_id),
            idempotency_key=idempotency_key,
            amount=wire.amount(amount),
            expire_time=wire.time(expire_time),
            ttl=wire.duration(ttl),
            gateway_reference=wire.optional(gateway_reference),
            override_min_balance=override_min_balance,
            reason=wire.optional(reason),
            actor=wire.optional(actor),
        )
        return Call(request, values.PaymentResult)

    @operation
    def settle(
        self,
        ledger: str,
        payment_id: str | None = None,
        *,
        idempotency_key: str,
        amount: Amount | None = None,
        splits: Sequence[values.Split] | None = None,
        gateway_reference: str | None = None,
        reason: str | None = None,
        actor: str | None = None,
        keep_open: bool = False,
        effective_time: datetime | None = None,
        omit_zero_splits: bool = False,
        late: bool = False,
        override_min_balance: bool = False,
    ) -> Call[values.PaymentResult]:
        """Posts all or part of the held amount. The credit account gets whatever is not split.

        The rest is released, unless `keep_open` keeps it for a later capture. With `late`, it also
        records the success of a payment that has failed, has expired or was never processed.
        """
        request = wire.build(
            pb.SettlePaymentRequest,
            ledger=ledger,
            payment_id=wire.optional(payment_id),
            idempotency_key=idempotency_key,
            amount=wire.amount(amount),
            splits=wire.messages(pb.PaymentSplit, splits),
            gateway_reference=wire.optional(gateway_reference),
            reason=wire.optional(reason),
            actor=wire.optional(actor),
            keep_open=keep_open,
            effective_time=wire.time(effective_time),
            omit_zero_splits=omit_zero_splits,
            late=late,
            override_min_balance=override_min_balance,
        )
        return Call(request, values.PaymentResult)

    @operation
    def fail(
        self,
        ledger: str,
        payment_id: str | None = None,
        *,
        idempotency_key: str,
        gateway_reference: str | None = None,
        reason: str | None = None,
        actor: str | None = None,
    ) -> Call[values.PaymentResult]:
        """Ends a payment that has not settled, or the rest of an open one, and releases its hold.

        If no payment has the `gateway_reference` yet, the failure is kept for the one that comes
        later. The result's payment then has an empty id, and amounts of zero.
        """
        request = wire.build(
            pb.FailPaymentRequest,
            ledger=ledger,
            payment_id=wire.optional(payment_id),
            idempotency_key=idempotency_key,
            gateway_reference=wire.optional(gateway_reference),
            reason=wire.optional(reason),
            actor=wire.optional(actor),
        )
        return Call(request, values.PaymentResult)

    @operation
    def return_payment(
        self,
        ledger: str,
        payment_id: str | None = None,
        *,
        idempotency_key: str,
        reason: str,
        gateway_reference: str | None = None,
        effective_time: datetime | None = None,
        actor: str | None = None,
    ) -> Call[values.PaymentResult]:
        """Records that the bank has sent a settled payment back, and posts the opposite of it."""
        request = wire.build(
            pb.ReturnPaymentRequest,
            ledger=ledger,
            payment_id=wire.optional(payment_id),
            idempotency_key=idempotency_key,
            reason=reason,
            gateway_reference=wire.optional(gateway_reference),
            effective_time=wire.time(effective_time),
            actor=wire.optional(actor),
        )
        return Call(request, values.PaymentResult)

    @operation
    def get(self, ledger: str, payment_id: str) -> Call[values.PaymentHistory]:
        """Returns a payment with its history, and the share that each account received."""
        request = wire.build(pb.GetPaymentRequest, ledger=ledger, payment_id=payment_id)
        return Call(request, values.PaymentHistory)

    @operation
    def get_by_reference(self, ledger: str, gateway_reference: str) -> Call[values.PaymentHistory]:
        """Returns the payment that was most recently given this gateway reference."""
        request = wire.build(
            pb.GetPaymentRequest, ledger=ledger, gateway_reference=gateway_reference
        )
        return Call(request, values.PaymentHistory)

    @iteration
    def list(
        self,
        ledger: str,
        *,
        state: values.PaymentState | str | None = None,
        account: str | None = None,
        start_time: datetime | None = None,
        end_time: datetime | None = None,
        page_size: int | None = None,
        gateway_reference: str | None = None,
        metadata: Mapping[str, str] | None = None,
    ) -> Pages[values.Payment]:
        """Yields the payments that match every filter, oldest first."""
        request = wire.build(
            pb.ListPaymentsRequest,
            ledger=ledger,
            state=wire.enum(pb.PaymentState, state),
            account=wire.optional(account),
            start_time=wire.time(start_time),
            end_time=wire.time(end_time),
            page_size=wire.optional(page_size),
            gateway_reference=wire.optional(gateway_reference),
            metadata=metadata,
        )
        return Pages(request, values.Payment, "payments")
