"""Growing a Merkle tree from the subtrees that an export's header gives."""

from counterfoil.proof.exports import Frontier, earlier_spans
from counterfoil.proof.merkle import root_hash


def test_a_frontier_grows_to_the_root_of_the_whole_tree():
    leaves = [bytes([number]) * 32 for number in range(40)]
    for size in range(40):
        tree = Frontier(size, [root_hash(leaves[start:end]) for start, end in earlier_spans(size)])
        for grown in range(size + 1, 41):
            tree.add(leaves[grown - 1])
            assert tree.root() == root_hash(leaves[:grown])
