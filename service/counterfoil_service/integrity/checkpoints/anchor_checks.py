"""Checking that each chain in the database extends its anchor, the newest stored checkpoint.

Verify, the writer and the signer of checkpoints all make this check.
"""

from contextlib import suppress

from counterfoil.proof.checkpoints import Checkpoint
from counterfoil.proof.errors import DoesNotHold
from counterfoil.proof.notes import UnknownSigner
from counterfoil_service.domain.chain.book import Book, Ledger
from counterfoil_service.domain.chain.errors import BrokenRecord
from counterfoil_service.integrity.checkpoints.anchors import Anchors
from counterfoil_service.integrity.core import Core
from counterfoil_service.integrity.verify.findings import Damage, Finding
from counterfoil_service.integrity.verify.heads import ChainDamaged, newest_epoch
from counterfoil_service.integrity.verify.key_list import KeyList
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.queries.ledgers import find_ledger, list_ledgers
from counterfoil_service.store.queries.records import head_position, read_row
from counterfoil_service.store.queries.tree import inclusion_proofs
from counterfoil_service.store.writer.group_commit import Contended


class AnchorChecks:
    def __init__(self, core: Core, anchors: Anchors) -> None:
        self._core = core
        self._anchors = anchors

    async def checked_anchor(
        self, connection: Connection, ledger: Ledger
    ) -> Checkpoint | Finding | None:
        """Returns the anchor if the chain extends it, or a finding if it does not.

        Returns None if there is no anchor, or if an accepted rollback has abandoned it.

        The anchor is read before the database. So a sound chain can seem to fall short of its
        anchor only in a Postgres snapshot that was taken before this call.
        """
        try:
            anchor = self._anchors.read(ledger.name)
        except DoesNotHold as error:
            if isinstance(error, UnknownSigner):
                await KeyList(self._core.keyring, connection).raise_if_key_missing()
            return Finding(ledger.name, 0, Damage.CHECKPOINT_UNREADABLE, str(error))
        if anchor is None:
            return None
        finding = await _anchor_mismatch(connection, ledger, anchor)
        if finding is None:
            return anchor
        # A rollback was accepted, and the new epoch has yet to get its first checkpoint.
        epoch = await newest_epoch(self._core.keyring, connection, ledger)
        return None if epoch and epoch.event.abandoned_checkpoint == anchor.note else finding

    async def check_head(self, connection: Connection, book: Book, previous: Book | None) -> None:
        """Refuses a write to a chain that does not extend its anchor.

        This includes a new ledger that has the name of a lost one.
        """
        ledger = book.ledger
        if isinstance(finding := await self.checked_anchor(connection, ledger), Finding):
            if await find_ledger(connection, ledger.name) not in (None, ledger):
                raise Contended("another caller created a ledger of this name first; retry")
            raise ChainDamaged(ledger, finding.message)

    async def check(self, connection: Connection, ledger: Ledger | None) -> list[Finding]:
        """Returns findings for Verify, about one ledger or, given None, about missing ledgers.

        An anchor may be newer than the caller's Postgres snapshot, so anything that looks wrong is
        checked again in a new one.
        """
        if ledger is None:
            return await self._missing_ledgers(connection)
        if not isinstance(await self.checked_anchor(connection, ledger), Finding):
            return []
        async with self._core.verifier.snapshot() as newer:
            finding = await self.checked_anchor(newer, ledger)
        return [finding] if isinstance(finding, Finding) else []

    async def _missing_ledgers(self, connection: Connection) -> list[Finding]:
        missing = set(self._anchors.names()) - await _ledger_names(connection)
        if missing:
            async with self._core.verifier.snapshot() as newer:
                missing -= await _ledger_names(newer)
        message = "a checkpoint was signed for this ledger, and the database does not have it"
        return [Finding(name, 1, Damage.LEDGER_MISSING, message) for name in sorted(missing)]


async def _ledger_names(connection: Connection) -> set[str]:
    return {ledger.name for ledger in await list_ledgers(connection)}


async def _anchor_mismatch(
    connection: Connection, ledger: Ledger, anchor: Checkpoint
) -> Finding | None:
    """Returns a finding if the chain does not extend the anchor.

    Comparing the stored root would not be enough. This proves that the anchor includes the stored
    last record, because that is the record to which the next one links.
    """
    size = anchor.size
    if ledger.uid != anchor.origin.uid:
        message = f"an earlier ledger of this name, with {size} records, is gone"
        return Finding(ledger.name, 1, Damage.LEDGER_MISSING, message)
    last = await read_row(connection, ledger, size)
    if last is None and (head := await head_position(connection, ledger)) < size:
        message = f"the chain ends at record {head}, and its last checkpoint covers {size}"
        return Finding(ledger.name, head + 1, Damage.CHECKPOINT_MISMATCH, message)
    with suppress(DoesNotHold, BrokenRecord):
        proofs = await inclusion_proofs(connection, ledger, [size], size)
        if last and last.hash:
            anchor.check_record(size, last.hash, proofs[size])
            return None
    message = f"the first {size} records are not those that its last checkpoint covers"
    return Finding(ledger.name, size, Damage.CHECKPOINT_MISMATCH, message)
