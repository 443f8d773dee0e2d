"""Checks, from another machine, that a server's new checkpoints extend its earlier ones."""

import re
from typing import TYPE_CHECKING

from counterfoil import errors
from counterfoil.proof.attestations import follow_handovers
from counterfoil.proof.checkpoints import Checkpoint, open_checkpoint
from counterfoil.proof.errors import DoesNotHold
from counterfoil.proof.merkle import check_consistency
from counterfoil.proof.notes import Keys, UnknownSigner

if TYPE_CHECKING:
    from counterfoil.client import Client

_HASH = re.compile(r"[0-9a-f]{64}")
_PROOF_REFUSALS = (
    errors.DataLossError,
    errors.FailedPreconditionError,
    errors.InvalidArgumentError,
    errors.NotFoundError,
    errors.OutOfRangeError,
)


class NewEpoch(DoesNotHold):
    """The operator has accepted a rollback. A person must decide whether to trust the ledger."""

    def __init__(self, before: int, now: int, *, carried_over: bool) -> None:
        super().__init__(f"the ledger has left epoch {before} for epoch {now}")
        self.carried_over = carried_over
        """True if every record of the earlier checkpoint is proved to be in the new epoch."""


class Damaged(Exception):
    """The server reports that the ledger is damaged. The report comes with no proof."""


class Watcher:
    """Checks one ledger's checkpoints against trusted keys, and asks the server about damage."""

    def __init__(self, client: "Client", ledger: str, keys: Keys) -> None:
        self.keys = list(keys)
        """The trusted keys: those that were given, and any that a trusted key handed over to."""
        self._client = client
        self._ledger = ledger

    def open(self, note: str) -> Checkpoint:
        """Parses a checkpoint, and checks that it is for this ledger and has a trusted signer."""
        try:
            checkpoint = open_checkpoint(note, self.keys)
        except UnknownSigner:
            self.follow_handovers()
            checkpoint = open_checkpoint(note, self.keys)
        if checkpoint.origin.ledger != self._ledger:
            raise DoesNotHold(f"the checkpoint belongs to ledger {checkpoint.origin.ledger}")
        return checkpoint

    def follow_handovers(self) -> None:
        self.keys = follow_handovers(self.keys, self._client.proofs.get_verifier_keys().handovers)

    def check_extends(self, earlier: Checkpoint, later: Checkpoint) -> None:
        """Raises unless the server proves that `later` has all of `earlier`'s records unchanged."""
        before, now = earlier.origin, later.origin
        if now.uid != before.uid:
            raise DoesNotHold("another ledger has taken this one's name")
        if now.epoch < before.epoch:
            raise DoesNotHold(f"the ledger has gone back from epoch {before.epoch} to {now.epoch}")
        try:
            self._check_trees(earlier, later)
        except DoesNotHold:
            if now.epoch == before.epoch:
                raise
            raise NewEpoch(before.epoch, now.epoch, carried_over=False) from None
        if now.epoch > before.epoch:
            raise NewEpoch(before.epoch, now.epoch, carried_over=True)

    def check_no_incident(self) -> None:
        """Asks what the server's monitor has found. This costs the same for any size of ledger.

        A DEGRADED status alone does not mean damage: the server may only be unable to check.
        """
        for status in self._client.integrity.list_ledgers(self._ledger):
            if status.incident_id:
                raise Damaged(f"incident {status.incident_id} is open")

    def check_verifies(self, timeout_seconds: float) -> None:
        """Asks the server to verify every record and row. A checkpoint verifies only new ones."""
        verification = self._client.with_timeout(timeout_seconds).verify(self._ledger)
        if not verification.valid:
            found = (
                f"{each.reason} at position {each.position}: {each.message!r}"
                for each in verification.findings
            )
            raise Damaged(f"Verify finds {next(found, 'damage')}")

    def _check_trees(self, earlier: Checkpoint, later: Checkpoint) -> None:
        if later.size < earlier.size:
            raise DoesNotHold(f"the ledger has shrunk from {earlier.size} records to {later.size}")
        proof = self._fetch_proof(earlier.size, later.size) if earlier.size < later.size else []
        check_consistency(earlier.size, earlier.root, later.size, later.root, proof)

    def _fetch_proof(self, old_size: int, new_size: int) -> list[bytes]:
        try:
            hashes = self._client.proofs.get_consistency_proof(self._ledger, old_size, new_size)
        except _PROOF_REFUSALS as error:
            raise DoesNotHold(f"the server gives no proof: {error.message}") from None
        if not all(map(_HASH.fullmatch, hashes)):
            raise DoesNotHold("the server's proof is not made of hashes")
        return [bytes.fromhex(node) for node in hashes]
