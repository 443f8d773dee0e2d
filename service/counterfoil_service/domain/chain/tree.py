"""The stored part of a ledger's Merkle tree, whose leaves are its record hashes."""

from typing import TYPE_CHECKING

from counterfoil.proof.merkle import node_hash, root_hash
from counterfoil_service.domain.chain.errors import BrokenRecord
from counterfoil_service.domain.chain.records import Row

if TYPE_CHECKING:
    from counterfoil_service.domain.chain.book import Book

LOWEST_LEVEL = 5
"""Lower nodes are not stored. They are cheap to compute, and would add two rows to each record."""
LEAVES_PER_NODE = 2**LOWEST_LEVEL


class TreeNodeRow(Row, frozen=True):
    """The root of the `2**level` records that end at `position`."""

    table = "tree_nodes"
    key = "level"
    order = ("position", "level")

    level: int
    hash: bytes


def put_nodes(book: "Book", position: int, leaves: tuple[bytes, ...]) -> None:
    """Adds the root of every subtree that is complete once the leaf at `position` is added."""
    node = TreeNodeRow(position, LOWEST_LEVEL, root_hash(leaves))
    while position % 2 ** (node.level + 1) == 0:
        left = book.get(TreeNodeRow, node.level)
        if left is None or left.position != position - 2**node.level:
            raise BrokenRecord(f"a Merkle node before position {position} is missing")
        book.put(node)
        node = TreeNodeRow(position, node.level + 1, node_hash(left.hash, node.hash))
    book.put(node)
