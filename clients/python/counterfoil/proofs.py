"""The operations of ProofService. They fetch evidence; `counterfoil.proof` checks it."""

from dataclasses import dataclass
from datetime import datetime

from counterfoil import wire
from counterfoil.calls import Call, Pages
from counterfoil.operations import Feature, TransportT, iteration, operation
from counterfoil.v1 import proof_pb2 as pb


@dataclass(frozen=True, slots=True)
class Epoch:
    """The part of a ledger's history that began when a rollback was accepted."""

    number: int
    position: int
    record_time: datetime
    reason: str
    abandoned_checkpoint: str


@dataclass(frozen=True, slots=True)
class CheckpointResult:
    checkpoint: str
    verifier_key: str
    epoch: Epoch | None


@dataclass(frozen=True, slots=True)
class Record:
    position: int
    hash: str
    previous_hash: str
    content_hash: str
    record_time: datetime
    content: str
    key_id: str


@dataclass(frozen=True, slots=True)
class VerifierKeys:
    verifier_keys: tuple[str, ...]
    handovers: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class RollbackResult:
    epoch: Epoch
    checkpoint: str
    replayed: bool


class Proofs(Feature[TransportT]):
    @operation
    def get_checkpoint(self, ledger: str) -> Call[CheckpointResult]:
        """Returns a signed checkpoint over the current head."""
        request = wire.build(pb.GetCheckpointRequest, ledger=ledger)
        return Call(request, CheckpointResult)

    @operation
    def get_receipt(self, ledger: str, transaction_id: str) -> Call[str]:
        """Returns the JSON text that proves one transaction."""
        request = wire.build(pb.GetReceiptRequest, ledger=ledger, transaction_id=transaction_id)
        return Call(request, str, "receipt")

    @iteration
    def list_records(
        self, ledger: str, *, after_position: int | None = None, page_size: int | None = None
    ) -> Pages[Record]:
        """Yields records of every kind, oldest first."""
        request = wire.build(
            pb.ListRecordsRequest,
            ledger=ledger,
            after_position=wire.optional(after_position),
            page_size=wire.optional(page_size),
        )
        return Pages(request, Record, "records")

    @operation
    def get_inclusion_proof(self, ledger: str, position: int, size: int) -> Call[tuple[str, ...]]:
        """Returns the hashes that prove a record is in the tree of the first `size` records."""
        request = wire.build(
            pb.GetInclusionProofRequest, ledger=ledger, position=position, size=size
        )
        return Call(request, tuple[str, ...], "hashes")

    @operation
    def get_consistency_proof(
        self, ledger: str, old_size: int, new_size: int
    ) -> Call[tuple[str, ...]]:
        """Returns the hashes that prove the tree of `new_size` extends that of `old_size`."""
        request = wire.build(
            pb.GetConsistencyProofRequest, ledger=ledger, old_size=old_size, new_size=new_size
        )
        return Call(request, tuple[str, ...], "hashes")

    @operation
    def get_verifier_keys(self) -> Call[VerifierKeys]:
        """Returns the server's public keys, and the signed notes in which each names the next.

        This is only the server's claim. To trust the keys, get one of them by another route too.
        """
        request = wire.build(pb.GetVerifierKeysRequest)
        return Call(request, VerifierKeys)

    @operation
    def accept_rollback(
        self,
        ledger: str,
        reason: str,
        *,
        idempotency_key: str,
        force: bool | None = None,
        actor: str | None = None,
    ) -> Call[RollbackResult]:
        """Accepts that records are permanently lost, and starts a new epoch from those left."""
        request = wire.build(
            pb.AcceptRollbackRequest,
            ledger=ledger,
            reason=reason,
            idempotency_key=idempotency_key,
            force=wire.optional(force),
            actor=wire.optional(actor),
        )
        return Call(request, RollbackResult, long=True)
