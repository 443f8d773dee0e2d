"""Merkle trees as RFC 6962, section 2.1, defines them."""

from collections.abc import Sequence
from hashlib import sha256

from counterfoil.proof.errors import DoesNotHold

HASH_BYTES = 32

Span = tuple[int, int]
"""A subtree, given as the range of its leaves. The start is included and the end is not."""


def leaf_hash(leaf: bytes) -> bytes:
    return sha256(b"\x00" + leaf).digest()


def node_hash(left: bytes, right: bytes) -> bytes:
    return sha256(b"\x01" + left + right).digest()


def root_hash(leaves: Sequence[bytes]) -> bytes:
    """Returns the Merkle Tree Hash of a list of leaves."""
    if not leaves:
        return sha256(b"").digest()
    level = [leaf_hash(leaf) for leaf in leaves]
    while len(level) > 1:
        unpaired = level[-1:] if len(level) % 2 else []
        level = [*map(node_hash, level[::2], level[1::2]), *unpaired]
    return level[0]


def inclusion_spans(index: int, size: int) -> list[Span]:
    """Returns the subtrees whose hashes prove a leaf, from the leaf up (section 2.1.1)."""
    spans, start, end = [], 0, size
    while end - start > 1:
        middle = _split_point(start, end)
        if index < middle:
            spans.append((middle, end))
            end = middle
        else:
            spans.append((start, middle))
            start = middle
    return spans[::-1]


def consistency_spans(old_size: int, new_size: int) -> list[Span]:
    """Returns the subtrees whose hashes prove that one tree extends another (section 2.1.2)."""
    spans, start, end = [], 0, new_size
    while end > old_size:
        middle = _split_point(start, end)
        if old_size <= middle:
            spans.append((middle, end))
            end = middle
        else:
            spans.append((start, middle))
            start = middle
    if start:  # A span that starts at 0 is the old tree, whose root the verifier already has.
        spans.append((start, end))
    return spans[::-1]


def check_inclusion(
    hashed_leaf: bytes, index: int, size: int, proof: Sequence[bytes], root: bytes
) -> None:
    """Proves that a `leaf_hash` is at an index, counted from 0, of the tree with this root."""
    if not 0 <= index < size:
        raise DoesNotHold(f"a tree of {size} records has no record {index + 1}")
    node = hashed_leaf
    for (start, _), sibling in _pair_with_proof(inclusion_spans(index, size), proof):
        node = node_hash(node, sibling) if start > index else node_hash(sibling, node)
    if node != root or len(hashed_leaf) != HASH_BYTES:
        raise DoesNotHold(
            f"record {index + 1} or its proof was altered; "
            "it is not the one that the checkpoint covers"
        )


def check_consistency(
    old_size: int, old_root: bytes, new_size: int, new_root: bytes, proof: Sequence[bytes]
) -> None:
    """Proves that the new tree starts with all the leaves of the old one, unchanged."""
    if not 0 < old_size <= new_size:
        raise DoesNotHold(f"a tree of {new_size} records cannot extend one of {old_size}")
    old = new = old_root
    for (start, end), node in _pair_with_proof(consistency_spans(old_size, new_size), proof):
        if end == old_size:
            old = new = node
        elif start >= old_size:
            new = node_hash(new, node)
        else:
            old, new = node_hash(node, old), node_hash(node, new)
    if (old, new) != (old_root, new_root):
        raise DoesNotHold(f"the first {old_size} records are not the same in both trees")


def _split_point(start: int, end: int) -> int:
    """Returns where a subtree divides: after the largest power of two that is below its size."""
    return start + (1 << (end - start - 1).bit_length() - 1)


def _pair_with_proof(spans: list[Span], proof: Sequence[bytes]) -> list[tuple[Span, bytes]]:
    if len(proof) != len(spans) or any(len(node) != HASH_BYTES for node in proof):
        raise DoesNotHold(f"the proof should be {len(spans)} hashes of {HASH_BYTES} bytes each")
    return list(zip(spans, proof, strict=True))
