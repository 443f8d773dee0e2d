"""The operations of LedgerService for a subject's private data. They are methods of the client."""

from counterfoil import values, wire
from counterfoil.calls import Call, Pages
from counterfoil.operations import Feature, TransportT, iteration, operation
from counterfoil.v1 import ledger_pb2 as pb


class Subjects(Feature[TransportT]):
    @iteration
    def list_private_data(
        self, ledger: str, subject: str, *, page_size: int | None = None
    ) -> Pages[values.PrivateDataItem]:
        """Yields all the private data that the ledger holds about a subject, oldest first."""
        request = wire.build(
            pb.ListPrivateDataRequest,
            ledger=ledger,
            subject=subject,
            page_size=wire.optional(page_size),
        )
        return Pages(request, values.PrivateDataItem, "items")

    @operation
    def erase_subject(
        self,
        ledger: str,
        subject: str,
        *,
        idempotency_key: str,
        reason: str,
        actor: str | None = None,
    ) -> Call[values.Erasure]:
        """Deletes a subject's private data for good.

        The key, the reason and the actor are permanent, so keep the subject's name out of them.
        While the result's `remaining_count` is above zero, call again with a new key.
        """
        request = wire.build(
            pb.EraseSubjectRequest,
            ledger=ledger,
            subject=subject,
            idempotency_key=idempotency_key,
            reason=reason,
            actor=wire.optional(actor),
        )
        return Call(request, values.Erasure)
