"""Issues receipts, which prove that a signed checkpoint covers one transaction."""

from datetime import datetime

import msgspec

from counterfoil.proof.checkpoints import Checkpoint
from counterfoil.proof.errors import DoesNotHold
from counterfoil.proof.formats import receipts
from counterfoil.proof.records import time_text
from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.domain.chain.errors import BrokenRecord
from counterfoil_service.domain.chain.records import RecordRow, position_of
from counterfoil_service.domain.posting.transactions import ID_PREFIX, ReversalRow, as_transaction
from counterfoil_service.integrity.keys.keyring import Keyring
from counterfoil_service.integrity.verify.heads import read_sealed_record
from counterfoil_service.integrity.verify.key_list import check_seal_with_keyring
from counterfoil_service.store.postgres.database import Connection
from counterfoil_service.store.postgres.tables import table
from counterfoil_service.store.queries.records import read_row
from counterfoil_service.store.queries.tree import inclusion_proofs


async def issue_receipt(
    keyring: Keyring,
    connection: Connection,
    ledger: Ledger,
    checkpoint: Checkpoint,
    id: str,
    time: datetime,
) -> str:
    """Returns the receipt as text. It raises `BrokenRecord` if the proof would not check."""
    row = await _transaction_row(keyring, connection, ledger, checkpoint, id)
    proofs = await inclusion_proofs(connection, ledger, [row.position], checkpoint.size)
    try:
        checkpoint.check_record(row.position, row.hash, proofs[row.position])
    except DoesNotHold as error:
        raise BrokenRecord(f"{error}; run Verify") from None
    now = time_text(time)
    reversed_by = await _reversal_id(keyring, connection, ledger, id)
    attested = receipts.attested_lines(checkpoint, row.hash, now, reversed_by)
    return receipts.Receipt(
        format=receipts.FORMAT,
        ledger=ledger.name,
        transaction_id=id,
        record_time=time_text(row.time),
        issue_time=now,
        reversed_by=reversed_by,
        transaction=msgspec.json.decode(row.content)["event"],
        proof=receipts.Proof(
            position=row.position,
            previous_hash=row.previous_hash.hex(),
            content=row.content.decode(),
            inclusion=[node.hex() for node in proofs[row.position]],
            checkpoint=checkpoint.note,
            attestation=keyring.attest(receipts.PURPOSE, attested),
        ),
        handovers=tuple(keyring.handovers()),
    ).as_text()


async def _transaction_row(
    keyring: Keyring, connection: Connection, ledger: Ledger, checkpoint: Checkpoint, id: str
) -> RecordRow:
    position = position_of(id)
    if not 1 <= position <= checkpoint.size:
        as_transaction(None, id)  # This raises TransactionNotFound.
    row = await read_row(connection, ledger, position)
    record, faults = (
        await check_seal_with_keyring(keyring, connection, ledger, row) if row else (None, [])
    )
    if row is None or faults:
        raise BrokenRecord(f"record {position} is missing or damaged; run Verify")
    as_transaction(record, id)
    return row


async def _reversal_id(
    keyring: Keyring, connection: Connection, ledger: Ledger, id: str
) -> str | None:
    """Returns the id of the transaction that reversed this one, if any.

    The receipt attests the answer, so it is taken from a signed record. The reversal's row only
    says which record to read.
    """
    for row in (await table(ReversalRow).newest(connection, ledger, [position_of(id)])).values():
        record = await read_sealed_record(keyring, connection, ledger, row.position)
        if record is None or getattr(record.event, "reverses", "") != id:
            raise BrokenRecord(f"record {row.position} is not a reversal of {id}; run Verify")
        return record.id(ID_PREFIX)
    return None
