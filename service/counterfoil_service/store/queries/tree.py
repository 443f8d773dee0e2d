"""Computes roots and proofs of a ledger's Merkle tree, each from O(log n) stored hashes.

The stored hashes may be damaged, so check a proof against a checkpoint before handing it out.
"""

from collections.abc import Iterable, Iterator
from itertools import chain

from counterfoil.proof.merkle import Span, consistency_spans, inclusion_spans, node_hash, root_hash
from counterfoil_service.domain.chain.book import Ledger
from counterfoil_service.domain.chain.errors import BrokenRecord
from counterfoil_service.domain.chain.tree import LEAVES_PER_NODE
from counterfoil_service.store.postgres.database import Connection

_HASHES = """
    SELECT position - (1::bigint << level), position, hash FROM ledger.tree_nodes
    WHERE ledger_id = $1 AND position = ANY($2) AND level BETWEEN 1 AND 62
    UNION ALL
    SELECT position - 1, position, hash FROM ledger.records
    WHERE ledger_id = $1 AND position = ANY($3)
"""


async def read_root(connection: Connection, ledger: Ledger, size: int) -> bytes:
    """Returns the root hash of the tree over the first `size` records."""
    return (await read_subtrees(connection, ledger, [(0, size)]))[0, size]


async def inclusion_proofs(
    connection: Connection, ledger: Ledger, positions: Iterable[int], size: int
) -> dict[int, list[bytes]]:
    """Returns each position's inclusion proof in the tree of `size` records, using one query."""
    paths = {position: inclusion_spans(position - 1, size) for position in positions}
    hashes = await read_subtrees(connection, ledger, chain.from_iterable(paths.values()))
    return {position: [hashes[span] for span in path] for position, path in paths.items()}


async def consistency_proof(
    connection: Connection, ledger: Ledger, old_size: int, new_size: int
) -> list[bytes]:
    spans = consistency_spans(old_size, new_size)
    hashes = await read_subtrees(connection, ledger, spans)
    return [hashes[span] for span in spans]


async def read_subtrees(
    connection: Connection, ledger: Ledger, spans: Iterable[Span]
) -> dict[Span, bytes]:
    """Returns the hash of each subtree. Raises `BrokenRecord` if a stored hash is missing."""
    pieces = {span: list(_pieces(*span)) for span in set(spans)}
    nodes, leaves = set[int](), set[int]()
    for start, end in chain.from_iterable(pieces.values()):
        if end - start >= LEAVES_PER_NODE:
            nodes.add(end)
        else:
            leaves.update(range(start + 1, end + 1))
    rows = await connection.fetch(_HASHES, ledger.id, nodes, leaves)
    stored = {(start, end): hash for start, end, hash in rows if isinstance(hash, bytes)}
    try:
        return {span: _join(parts, stored) for span, parts in pieces.items()}
    except KeyError as missing:
        _, position = missing.args[0]
        raise BrokenRecord(f"the hash at position {position} is missing; run Verify") from None


def _pieces(start: int, end: int) -> Iterator[Span]:
    """Splits a subtree into stored nodes, largest first, and then the leaves that are left over."""
    while end - start >= LEAVES_PER_NODE:
        width = 1 << (end - start).bit_length() - 1
        yield start, start + width
        start += width
    if start < end:
        yield start, end


def _join(pieces: list[Span], stored: dict[Span, bytes]) -> bytes:
    """Combines the hashes of a subtree's pieces into the subtree's hash."""
    *others, joined = (
        stored[start, end]
        if end - start >= LEAVES_PER_NODE
        else root_hash([stored[index, index + 1] for index in range(start, end)])
        for start, end in pieces
    )
    for left in reversed(others):
        joined = node_hash(left, joined)
    return joined
