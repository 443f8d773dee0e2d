import argparse
from pathlib import Path

import uvloop

from tests.bench import chart
from tests.bench.allocations import measure_allocations
from tests.bench.documents import measure_documents
from tests.bench.floods import measure_floods
from tests.bench.growth import measure_growth
from tests.bench.ledgers import LEDGERS, measure_ledgers
from tests.bench.metadata import measure_metadata
from tests.bench.results import print_table
from tests.bench.rig import open_rig
from tests.bench.search import measure_search
from tests.bench.speed import measure_speed

parser = argparse.ArgumentParser(prog="make bench ARGS=", description="Measures the real server.")
parser.add_argument(
    "--only",
    choices=["speed", "allocations", "growth", "search", "metadata", "ledgers", "pdfs", "floods"],
    help="run one part",
)
parser.add_argument("--rounds", type=int, default=3, help="of which the median is taken")
parser.add_argument("--seconds", type=int, default=5, help="that each measurement takes")
parser.add_argument("--transactions", type=int, default=1_000_000, help="to grow a ledger to")
parser.add_argument("--chart", type=Path, default="docs/design/speed.svg", help="the chart to draw")
options = parser.parse_args()


async def speed(rig):
    figures = await measure_speed(rig, options.rounds, options.seconds)
    options.chart.write_text(chart.draw(figures))
    print_table("speed", figures)


async def allocations(rig):
    print_table("allocations", await measure_allocations(rig, options.rounds, options.seconds))


async def growth(rig):
    with open_rig() as small_rig:
        figures = await measure_growth(small_rig, rig, options.transactions)
    print_table(f"at {options.transactions:,} transactions", figures)


async def search(rig):
    with open_rig() as small_rig:
        figures = await measure_search(small_rig, rig, options.transactions)
    print_table(f"searching {options.transactions:,} transactions", figures)


async def metadata(rig):
    print_table("what a posting carries", await measure_metadata(rig))


async def ledgers(rig):
    print_table(f"{LEDGERS:,} active ledgers", await measure_ledgers(rig, 2 * options.seconds))


async def pdfs(rig):
    print_table("memory for one PDF", measure_documents(rig))


async def floods(rig):
    print_table("floods", await measure_floods(rig))


for part in (speed, allocations, growth, search, metadata, ledgers, pdfs, floods):
    if options.only in (None, part.__name__):
        with open_rig() as rig:
            uvloop.run(part(rig))
