"""The operations of TransferService. Parameters have the names of the request's fields."""

from collections.abc import Mapping
from datetime import datetime

from counterfoil import transfer_values as values
from counterfoil import wire
from counterfoil.calls import Call, Pages
from counterfoil.operations import Feature, TransportT, iteration, operation
from counterfoil.v1 import transfer_pb2 as pb
from counterfoil.values import Amount


class Transfers(Feature[TransportT]):
    @operation
    def create(
        self,
        ledger: str,
        account: str,
        destination_ledger: str,
        destination_account: str,
        amount: Amount,
        *,
        idempotency_key: str,
        description: str | None = None,
        reference_type: str | None = None,
        reference_id: str | None = None,
        metadata: Mapping[str, str] | None = None,
        actor: str | None = None,
    ) -> Call[values.TransferResult]:
        """Debits an account of this ledger, and credits an account of another.

        Check the transfer's `state`. If the destination refuses, no error is raised and the state
        is `failed`. If it is still `pending`, repeat the call with the same key, or call `get`.
        """
        request = wire.build(
            pb.CreateTransferRequest,
            ledger=ledger,
            account=account,
            destination_ledger=destination_ledger,
            destination_account=destination_account,
            amount=wire.amount(amount),
            idempotency_key=idempotency_key,
            description=wire.optional(description),
            reference_type=wire.optional(reference_type),
            reference_id=wire.optional(reference_id),
            metadata=metadata,
            actor=wire.optional(actor),
        )
        return Call(request, values.TransferResult)

    @operation
    def get(self, ledger: str, transfer_id: str) -> Call[values.Transfer]:
        """Returns a transfer as this ledger, its source or its destination, has it."""
        request = wire.build(pb.GetTransferRequest, ledger=ledger, transfer_id=transfer_id)
        return Call(request, values.Transfer, "transfer")

    @iteration
    def list(
        self,
        ledger: str,
        *,
        state: values.TransferState | str | None = None,
        start_time: datetime | None = None,
        end_time: datetime | None = None,
        page_size: int | None = None,
    ) -> Pages[values.Transfer]:
        """Yields the transfers from and to a ledger that match every filter, oldest first."""
        request = wire.build(
            pb.ListTransfersRequest,
            ledger=ledger,
            state=wire.enum(pb.TransferState, state),
            start_time=wire.time(start_time),
            end_time=wire.time(end_time),
            page_size=wire.optional(page_size),
        )
        return Pages(request, values.Transfer, "transfers")
