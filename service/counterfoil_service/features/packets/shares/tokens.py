"""Share tokens: bearer tokens that each open one packet."""

import hmac
import re
from hashlib import sha256

from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.domain.chain.ledgers import LedgerNotFound
from counterfoil_service.domain.chain.records import RecordKey, RecordRow, canonical_json
from counterfoil_service.features.packets.history import (
    InvalidShareToken,
    PacketShared,
    PacketShareRow,
)
from counterfoil_service.features.packets.shares.markers import ShareMarkers
from counterfoil_service.integrity.core import Core
from counterfoil_service.integrity.verify.seals import check_seal
from counterfoil_service.store.postgres.tables import table
from counterfoil_service.store.queries.records import read_row

_TOKEN = re.compile(r"cfshare_([A-Za-z0-9][A-Za-z0-9._-]{0,62})_[0-9a-f]{64}")


def share_token(key: RecordKey, ledger: Ledger, packet_id: str, idempotency_key: str) -> str:
    """Derives a token from a secret key, so that a retry gets it again although none is stored."""
    purpose = ["counterfoil/share-token/1", ledger.uid.hex(), packet_id, idempotency_key]
    return (
        f"cfshare_{ledger.name}_{hmac.digest(key.secret, canonical_json(purpose), 'sha256').hex()}"
    )


def token_hash(token: str) -> bytes:
    """Hashes only the token's secret part, so the hash does not depend on the ledger's name."""
    return sha256(token.rpartition("_")[2].encode()).digest()


async def find_share(core: Core, token: str) -> tuple[Ledger, PacketShareRow]:
    """Returns the share that a token opens. Every kind of bad token gets the same refusal."""
    refusal = InvalidShareToken("the share token is wrong, expired or revoked")
    match, hash = _TOKEN.fullmatch(token), token_hash(token)
    if not match or ShareMarkers(core.data_dir).has(hash):
        raise refusal
    try:
        ledger = await core.ledgers.get(match[1])
    except LedgerNotFound:
        raise refusal from None
    async with core.database.readers.acquire() as connection:
        share = (await table(PacketShareRow).newest(connection, ledger, [hash])).get(hash)
        row = await read_row(connection, ledger, share.position) if share else None
    if not (share and row and share == _share_granted_by(core, ledger, row)):
        raise refusal
    if not share.is_valid_at(core.clock.now()):
        raise refusal
    return ledger, share


def _share_granted_by(core: Core, ledger: Ledger, row: RecordRow) -> PacketShareRow | None:
    """Returns the share that a signed record grants, or None.

    The stored row must equal it, so a row inserted straight into the database opens nothing.
    """
    if row.key_id not in core.keyring.record_keys:
        core.keyring.try_reload()
    record, faults = check_seal(ledger, row, core.keyring.record_keys)
    if record is None or faults or not isinstance(event := record.event, PacketShared):
        return None
    hash = bytes.fromhex(event.token_hash)
    return PacketShareRow(row.position, hash, event.packet_id, event.expire_time, False)
