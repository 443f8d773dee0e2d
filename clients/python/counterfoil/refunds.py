"""The operations of PaymentService for refunds. They are part of `client.payments`."""

from collections.abc import Mapping, Sequence
from datetime import datetime

from counterfoil import payment_values as values
from counterfoil import wire
from counterfoil.calls import Call, Pages
from counterfoil.operations import Feature, TransportT, iteration, operation
from counterfoil.v1 import payment_pb2 as pb
from counterfoil.values import Amount


class Refunds(Feature[TransportT]):
    @operation
    def refund(
        self,
        ledger: str,
        payment_id: str,
        amount: Amount,
        *,
        idempotency_key: str,
        reason: str,
        splits: Sequence[values.Split] | None = None,
        gateway_reference: str | None = None,
        draw_on: str | None = None,
        effective_time: datetime | None = None,
        override_min_balance: bool = False,
        actor: str | None = None,
        metadata: Mapping[str, str] | None = None,
    ) -> Call[values.RefundResult]:
        """Makes a completed refund in one call, with no approval.

        Beyond the policy's `automatic` limit it raises `ApprovalRequiredError`. Then call
        `request_refund`.
        """
        request = wire.build(
            pb.RefundPaymentRequest,
            ledger=ledger,
            payment_id=payment_id,
            amount=wire.amount(amount),
            idempotency_key=idempotency_key,
            reason=reason,
            splits=wire.messages(pb.PaymentSplit, splits),
            gateway_reference=wire.optional(gateway_reference),
            draw_on=wire.optional(draw_on),
            effective_time=wire.time(effective_time),
            override_min_balance=override_min_balance,
            actor=wire.optional(actor),
            metadata=metadata,
        )
        return Call(request, values.RefundResult)

    @operation
    def request_refund(
        self,
        ledger: str,
        payment_id: str,
        amount: Amount,
        *,
        idempotency_key: str,
        reason: str,
        splits: Sequence[values.Split] | None = None,
        due_time: datetime | None = None,
        actor: str | None = None,
        concurrent: bool = False,
        gateway_reference: str | None = None,
        draw_on: str | None = None,
        metadata: Mapping[str, str] | None = None,
    ) -> Call[values.RefundResult]:
        """Asks to refund all or part of a settled payment.

        Each account gives back in proportion to what it received, unless `splits` say otherwise.
        The account `draw_on` pays whatever they cannot. With `concurrent`, other refunds of the
        payment may be in flight.
        """
        request = wire.build(
            pb.RequestRefundRequest,
            ledger=ledger,
            payment_id=payment_id,
            amount=wire.amount(amount),
            idempotency_key=idempotency_key,
            reason=reason,
            splits=wire.messages(pb.PaymentSplit, splits),
            due_time=wire.time(due_time),
            actor=wire.optional(actor),
            concurrent=concurrent,
            gateway_reference=wire.optional(gateway_reference),
            draw_on=wire.optional(draw_on),
            metadata=metadata,
        )
        return Call(request, values.RefundResult)

    @operation
    def approve_refund(
        self,
        ledger: str,
        refund_id: str,
        *,
        idempotency_key: str,
        reason: str | None = None,
        actor: str | None = None,
    ) -> Call[values.RefundResult]:
        """Records the approval of `actor`, or of the caller if no actor is given."""
        request = wire.build(
            pb.ApproveRefundRequest,
            ledger=ledger,
            refund_id=refund_id,
            idempotency_key=idempotency_key,
            reason=wire.optional(reason),
            actor=wire.optional(actor),
        )
        return Call(request, values.RefundResult)

    @operation
    def reject_refund(
        self,
        ledger: str,
        refund_id: str,
        *,
        idempotency_key: str,
        reason: str | None = None,
        actor: str | None = None,
    ) -> Call[values.RefundResult]:
        """Turns down a refund that is not yet processing."""
        request = wire.build(
            pb.RejectRefundRequest,
            ledger=ledger,
            refund_id=refund_id,
            idempotency_key=idempotency_key,
            reason=wire.optional(reason),
            actor=wire.optional(actor),
        )
        return Call(request, values.RefundResult)

    @operation
    def cancel_refund(
        self,
        ledger: str,
        refund_id: str,
        *,
        idempotency_key: str,
        reason: str | None = None,
        actor: str | None = None,
    ) -> Call[values.RefundResult]:
        """Withdraws a refund that is not yet processing."""
        request = wire.build(
            pb.CancelRefundRequest,
            ledger=ledger,
            refund_id=refund_id,
            idempotency_key=idempotency_key,
            reason=wire.optional(reason),
            actor=wire.optional(actor),
        )
        return Call(request, values.RefundResult)

    @operation
    def process_refund(
        self,
        ledger: str,
        refund_id: str,
        *,
        idempotency_key: str,
        reason: str | None = None,
        actor: str | None = None,
        gateway_reference: str | None = None,
        draw_on: str | None = None,
    ) -> Call[values.RefundResult]:
        """Holds the funds of an approved refund. Call this before asking the gateway to pay."""
        request = wire.build(
            pb.ProcessRefundRequest,
            ledger=ledger,
            refund_id=refund_id,
            draw_on=wire.optional(draw_on),
            idempotency_key=idempotency_key,
            reason=wire.optional(reason),
            actor=wire.optional(actor),
            gateway_reference=wire.optional(gateway_reference),
        )
        return Call(request, values.RefundResult)

    @operation
    def complete_refund(
        self,
        ledger: str,
        refund_id: str,
        *,
        idempotency_key: str,
        reason: str | None = None,
        actor: str | None = None,
        gateway_reference: str | None = None,
        effective_time: datetime | None = None,
    ) -> Call[values.RefundResult]:
        """Posts a refund that the gateway has paid."""
        request = wire.build(
            pb.CompleteRefundRequest,
            ledger=ledger,
            refund_id=refund_id,
            idempotency_key=idempotency_key,
            reason=wire.optional(reason),
            actor=wire.optional(actor),
            gateway_reference=wire.optional(gateway_reference),
            effective_time=wire.time(effective_time),
        )
        return Call(request, values.RefundResult)

    @operation
    def fail_refund(
        self,
        ledger: str,
        refund_id: str,
        *,
        idempotency_key: str,
        reason: str | None = None,
        actor: str | None = None,
    ) -> Call[values.RefundResult]:
        """Records that the gateway did not pay a refund, and releases its hold."""
        request = wire.build(
            pb.FailRefundRequest,
            ledger=ledger,
            refund_id=refund_id,
            idempotency_key=idempotency_key,
            reason=wire.optional(reason),
            actor=wire.optional(actor),
        )
        return Call(request, values.RefundResult)

    @operation
    def retry_refund(
        self,
        ledger: str,
        refund_id: str,
        *,
        idempotency_key: str,
        reason: str | None = None,
        actor: str | None = None,
        draw_on: str | None = None,
    ) -> Call[values.RefundResult]:
        """Holds the funds of a failed refund again. It needs no new approvals."""
        request = wire.build(
            pb.RetryRefundRequest,
            ledger=ledger,
            refund_id=refund_id,
            draw_on=wire.optional(draw_on),
            idempotency_key=idempotency_key,
            reason=wire.optional(reason),
            actor=wire.optional(actor),
        )
        return Call(request, values.RefundResult)

    @operation
    def get_refund(self, ledger: str, refund_id: str) -> Call[values.RefundHistory]:
        """Returns a refund with its history, approvals included."""
        request = wire.build(pb.GetRefundRequest, ledger=ledger, refund_id=refund_id)
        return Call(request, values.RefundHistory)

    @operation
    def get_refund_by_reference(
        self, ledger: str, gateway_reference: str
    ) -> Call[values.RefundHistory]:
        """Returns the refund that has this gateway reference."""
        request = wire.build(
            pb.GetRefundRequest, ledger=ledger, gateway_reference=gateway_reference
        )
        return Call(request, values.RefundHistory)

    @iteration
    def list_refunds(
        self,
        ledger: str,
        *,
        state: values.RefundState | str | None = None,
        payment_id: str | None = None,
        overdue: bool = False,
        start_time: datetime | None = None,
        end_time: datetime | None = None,
        page_size: int | None = None,
        gateway_reference: str | None = None,
        metadata: Mapping[str, str] | None = None,
    ) -> Pages[values.Refund]:
        """Yields refunds, oldest first. Those awaiting approval have the state `initiated`."""
        request = wire.build(
            pb.ListRefundsRequest,
            ledger=ledger,
            state=wire.enum(pb.RefundState, state),
            payment_id=wire.optional(payment_id),
            overdue=overdue,
            start_time=wire.time(start_time),
            end_time=wire.time(end_time),
            page_size=wire.optional(page_size),
            gateway_reference=wire.optional(gateway_reference),
            metadata=metadata,
        )
        return Pages(request, values.Refund, "refunds")

    @operation
    def get_refund_timeliness(
        self, ledger: str, *, start_time: datetime | None = None, end_time: datetime | None = None
    ) -> Call[values.RefundTimeliness]:
        """Counts the refunds requested in a period, and the fraction completed on time."""
        request = wire.build(
            pb.GetRefundTimelinessRequest,
            ledger=ledger,
            start_time=wire.time(start_time),
            end_time=wire.time(end_time),
        )
        return Call(request, values.RefundTimeliness)

    @operation
    def set_refund_policy(
        self,
        ledger: str,
        policy: values.RefundPolicy,
        *,
        idempotency_key: str,
        reason: str | None = None,
        actor: str | None = None,
    ) -> Call[values.RefundPolicyResult]:
        """Replaces the approval thresholds, due period and automatic limits of future refunds."""
        request = wire.build(
            pb.SetRefundPolicyRequest,
            ledger=ledger,
            policy=wire.message(pb.RefundPolicy, policy),
            idempotency_key=idempotency_key,
            reason=wire.optional(reason),
            actor=wire.optional(actor),
        )
        return Call(request, values.RefundPolicyResult)

    @operation
    def get_refund_policy(self, ledger: str) -> Call[values.RefundPolicy]:
        """Returns the refund policy in force."""
        request = wire.build(pb.GetRefundPolicyRequest, ledger=ledger)
        return Call(request, values.RefundPolicy, "policy")
