"""`make soak`, which injects fault after fault into one site, in an order that the seed fixes."""

import argparse
import random
import shutil
import sys
import tempfile
import time
from collections import Counter, defaultdict

from tests.faults.catalogue import FAULTS, MISSING
from tests.faults.rounds import play
from tests.faults.site import open_site


def schedule(count, seed, names):
    """Draws from shuffled lists that hold each fault as often as its share, so none is missed."""
    chance, dealt = random.Random(seed), []
    deck = [name for name in names for _ in range(FAULTS[name][1])]
    while len(dealt) < count:
        dealt += chance.sample(deck, len(deck))
    return dealt[:count]


def soak(site, names, seed):
    writes, figures, newest = Counter(), defaultdict(dict), {}
    for number, name in enumerate(names, 1):
        print(f"{number}/{len(names)} {name}", file=sys.stderr)
        callers, measured = play(site, FAULTS[name][0], f"{seed}-{number}")
        writes[name] += len(callers.acknowledged)
        newest[callers.ledger] = max(callers.acknowledged.values())
        for what, value in measured.items():
            figures[name][what] = max(value, figures[name].get(what, 0))
    # Check that no fault has undone an earlier round.
    for ledger, (position, hash) in newest.items():
        expected = {"position": position, "hash": hash}
        assert site.replicas[0].api(ledger).findings(expected=expected) == []
    assert site.replicas[0].api("_audit").findings() == []
    return writes, figures


def report(counts, writes, figures):
    print("| fault | times | acknowledged writes | worst round |\n|---|--:|--:|---|")
    for name in filter(counts.get, FAULTS):
        worst = ", ".join(f"{value:.3g} {what}" for what, value in figures[name].items())
        print(f"| {name} | {counts[name]} | {writes[name]:,} | {worst} |")
    print(f"| all | {counts.total()} | {writes.total():,} | none lost or doubled |")


def main():
    parser = argparse.ArgumentParser(prog="make soak ARGS=", description=__doc__)
    parser.add_argument("count", type=int, nargs="?", default=200, help="how many faults")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--only", choices=FAULTS, metavar="FAULT", help="make just this fault")
    options = parser.parse_args()
    for name, why in MISSING.items():
        print(f"left out: {name}, because {why}", file=sys.stderr)
    kinds = [name for name in FAULTS if name not in MISSING and options.only in (None, name)]
    if options.count < 1 or not kinds:
        parser.error("there is no fault to make")
    names, started = schedule(options.count, options.seed, kinds), time.monotonic()
    with open_site() as site:
        try:
            report(Counter(names), *soak(site, names, options.seed))
        except Exception:
            kept = tempfile.mkdtemp(prefix="counterfoil-soak-")
            for replica in site.replicas:
                shutil.copy(replica.log_path, kept)
            print(f"failed; the replicas' logs are in {kept}", file=sys.stderr)
            raise
    print(f"\nSeed {options.seed}, {time.monotonic() - started:.0f} seconds.")


main()
