"""`make soak-work`, which runs every feature's work in a seeded order and then plants damage."""

import argparse
import shutil
import sys
import tempfile
import time
from contextlib import ExitStack, closing
from pathlib import Path

from counterfoil_service.integrity.verify.findings import Damage
from tests.soak.catalogue import OPERATIONS
from tests.soak.play import soak
from tests.soak.site import open_site
from tests.support.harness import Postgres, running_postgres


def report(tally):
    print("| operation | succeeded | refused because of another caller |\n|---|--:|---|")
    for name in OPERATIONS:
        refusals = {reason: n for (each, reason), n in tally.refused.items() if each == name}
        print(f"| {name} | {tally.succeeded[name]:,} | {_listed(refusals)} |")
    print(f"| all | {tally.succeeded.total():,} | {tally.refused.total():,} |")
    print(f"\n{tally.answered.total():,} calls of {len(tally.answered)} RPCs were answered.")
    print(f"Calls that were sent again: {_listed(tally.retried) or 'none'}.")


def _listed(counts):
    return ", ".join(f"{count:,} {reason}" for reason, count in sorted(counts.items()))


def main():
    parser = argparse.ArgumentParser(prog="make soak-work ARGS=", description=__doc__)
    parser.add_argument("steps", type=int, nargs="?", default=2_000, help="how many operations")
    parser.add_argument("--seed", type=int, default=1)
    options, started = parser.parse_args(), time.monotonic()
    with ExitStack() as stack:
        directory = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="counterfoil-")))
        url = stack.enter_context(running_postgres(directory / "postgres")).admin_url
        postgres = stack.enter_context(closing(Postgres(url)))
        database, spare_database = postgres.create_database(), postgres.create_database()
        site = stack.enter_context(open_site(directory, database, spare_database))
        try:
            soak(site, options.steps, options.seed)
        except Exception:
            kept = tempfile.mkdtemp(prefix="counterfoil-soak-")
            for log in directory.rglob("*.log"):
                shutil.copy(log, kept)
            print(f"failed; the logs are in {kept}", file=sys.stderr)
            raise
        finally:
            report(site.tally)
    print(f"No incident came of legal work, and all {len(Damage)} kinds of damage were caught.")
    print(f"Seed {options.seed}, {time.monotonic() - started:.0f} seconds.")


main()
