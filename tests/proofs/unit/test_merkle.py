"""Merkle inclusion and consistency proofs, against RFC 6962 and public test vectors."""

import base64
import json

import pytest

from counterfoil.proof import merkle
from counterfoil.proof.errors import DoesNotHold
from tests.support.harness import REPOSITORY

VECTORS = REPOSITORY.parent / "shared" / "vectors"
LEAVES = [bytes([number]) for number in range(34)]


def vectors(name):
    """Returns the test cases of github.com/transparency-dev/merkle (Apache-2.0)."""
    if not (VECTORS / name).exists():
        pytest.skip("the public vectors are not here")
    cases = [json.loads(line) for line in (VECTORS / name).read_text().splitlines()]
    assert {case["wantErr"] for case in cases} == {True, False}
    return cases


def raw(text):
    return base64.b64decode(text or "")


def holds(check, *arguments):
    try:
        check(*arguments)
    except DoesNotHold:
        return False
    return True


def hashes(spans):
    return [merkle.root_hash(LEAVES[start:end]) for start, end in spans]


def test_the_public_inclusion_vectors():
    for case in vectors("merkle-inclusion.jsonl"):
        proof = [raw(node) for node in case["proof"] or ()]
        claim = raw(case["leafHash"]), case["leafIdx"], case["treeSize"], proof, raw(case["root"])
        assert holds(merkle.check_inclusion, *claim) != case["wantErr"], case


def test_the_public_consistency_vectors():
    for case in vectors("merkle-consistency.jsonl"):
        proof = [raw(node) for node in case["proof"] or ()]
        trees = case["size1"], raw(case["root1"]), case["size2"], raw(case["root2"])
        assert holds(merkle.check_consistency, *trees, proof) != case["wantErr"], case


def test_the_proofs_of_the_rfcs_tree_of_seven_leaves():
    """Section 2.1.3 of RFC 6962. Each letter is a node, given as the leaves that it covers."""
    spans = [(1, 2), (2, 3), (3, 4), (5, 6), (0, 2), (2, 4), (4, 6), (6, 7), (0, 4), (4, 7)]
    name = dict(zip(spans, "bcdfghijkl", strict=True)).get
    for index, path in [(0, "bhl"), (3, "cgl"), (4, "fjk"), (6, "ik")]:
        assert "".join(map(name, merkle.inclusion_spans(index, 7))) == path
    for old_size, proof in [(3, "cdgl"), (4, "l"), (6, "ijk")]:
        assert "".join(map(name, merkle.consistency_spans(old_size, 7))) == proof


@pytest.mark.parametrize("size", range(1, len(LEAVES)))
def test_every_proof_holds_for_its_own_leaves_alone(size):
    root = merkle.root_hash(LEAVES[:size])
    for index in range(size):
        proof = hashes(merkle.inclusion_spans(index, size))
        for leaf, right in [(LEAVES[index], True), (LEAVES[index + 1], False)]:
            claim = merkle.leaf_hash(leaf), index, size, proof, root
            assert holds(merkle.check_inclusion, *claim) == right
        proof = hashes(merkle.consistency_spans(index + 1, size))
        for last, right in [(LEAVES[index], True), (b"other", False)]:
            old_root = merkle.root_hash([*LEAVES[:index], last])
            assert holds(merkle.check_consistency, index + 1, old_root, size, root, proof) == right
