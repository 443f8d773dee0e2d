"""The operations of PaymentService for disputes. They are part of `client.payments`."""

from collections.abc import Sequence
from datetime import datetime

from counterfoil import payment_values as values
from counterfoil import wire
from counterfoil.calls import Call, Pages
from counterfoil.operations import Feature, TransportT, iteration, operation
from counterfoil.v1 import payment_pb2 as pb
from counterfoil.values import Amount


class Disputes(Feature[TransportT]):
    @operation
    def open_dispute(
        self,
        ledger: str,
        payment_id: str,
        amount: Amount,
        *,
        idempotency_key: str,
        reason: str,
        splits: Sequence[values.Split] | None = None,
        gateway_reference: str | None = None,
        actor: str | None = None,
        draw_on: str | None = None,
        even_if_refunded: bool = False,
    ) -> Call[values.DisputeResult]:
        """Opens a dispute over all or part of a settled payment, and holds that amount.

        The account `draw_on` pays whatever the payment's accounts cannot. With `even_if_refunded`,
        the dispute may cover money that refunds have already claimed.
        """
        request = wire.build(
            pb.OpenDisputeRequest,
            ledger=ledger,
            payment_id=payment_id,
            amount=wire.amount(amount),
            idempotency_key=idempotency_key,
            reason=reason,
            splits=wire.messages(pb.PaymentSplit, splits),
            gateway_reference=wire.optional(gateway_reference),
            actor=wire.optional(actor),
            draw_on=wire.optional(draw_on),
            even_if_refunded=even_if_refunded,
        )
        return Call(request, values.DisputeResult)

    @operation
    def review_dispute(
        self,
        ledger: str,
        dispute_id: str,
        *,
        idempotency_key: str,
        reason: str | None = None,
        actor: str | None = None,
    ) -> Call[values.DisputeResult]:
        """Records that a dispute is under review."""
        request = wire.build(
            pb.ReviewDisputeRequest,
            ledger=ledger,
            dispute_id=dispute_id,
            idempotency_key=idempotency_key,
            reason=wire.optional(reason),
            actor=wire.optional(actor),
        )
        return Call(request, values.DisputeResult)

    @operation
    def win_dispute(
        self,
        ledger: str,
        dispute_id: str,
        *,
        idempotency_key: str,
        reason: str | None = None,
        actor: str | None = None,
        after_loss: bool = False,
        effective_time: datetime | None = None,
    ) -> Call[values.DisputeResult]:
        """Ends a dispute as won: the payment stands, and the hold is released.

        With `after_loss`, it also takes back the money of a dispute that was lost.
        """
        request = wire.build(
            pb.WinDisputeRequest,
            ledger=ledger,
            dispute_id=dispute_id,
            idempotency_key=idempotency_key,
            reason=wire.optional(reason),
            actor=wire.optional(actor),
            after_loss=after_loss,
            effective_time=wire.time(effective_time),
        )
        return Call(request, values.DisputeResult)

    @operation
    def lose_dispute(
        self,
        ledger: str,
        dispute_id: str,
        *,
        idempotency_key: str,
        reason: str | None = None,
        actor: str | None = None,
        effective_time: datetime | None = None,
    ) -> Call[values.DisputeResult]:
        """Ends a dispute as lost: the money is returned, even if that breaks a minimum balance."""
        request = wire.build(
            pb.LoseDisputeRequest,
            ledger=ledger,
            dispute_id=dispute_id,
            idempotency_key=idempotency_key,
            reason=wire.optional(reason),
            actor=wire.optional(actor),
            effective_time=wire.time(effective_time),
        )
        return Call(request, values.DisputeResult)

    @operation
    def get_dispute(self, ledger: str, dispute_id: str) -> Call[values.DisputeHistory]:
        """Returns a dispute with its history."""
        request = wire.build(pb.GetDisputeRequest, ledger=ledger, dispute_id=dispute_id)
        return Call(request, values.DisputeHistory)

    @operation
    def get_dispute_by_reference(
        self, ledger: str, gateway_reference: str
    ) -> Call[values.DisputeHistory]:
        """Returns the dispute that has this gateway reference."""
        request = wire.build(
            pb.GetDisputeRequest, ledger=ledger, gateway_reference=gateway_reference
        )
        return Call(request, values.DisputeHistory)

    @iteration
    def list_disputes(
        self,
        ledger: str,
        *,
        state: values.DisputeState | str | None = None,
        payment_id: str | None = None,
        start_time: datetime | None = None,
        end_time: datetime | None = None,
        page_size: int | None = None,
    ) -> Pages[values.Dispute]:
        """Yields the disputes that match every filter, oldest first."""
        request = wire.build(
            pb.ListDisputesRequest,
            ledger=ledger,
            state=wire.enum(pb.DisputeState, state),
            payment_id=wire.optional(payment_id),
            start_time=wire.time(start_time),
            end_time=wire.time(end_time),
            page_size=wire.optional(page_size),
        )
        return Pages(request, values.Dispute, "disputes")
