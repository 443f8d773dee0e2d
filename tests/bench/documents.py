"""Measures the memory that the longest PDF of each kind takes."""

import io
import time

import grpc
from pypdf import PdfReader

from tests.bench.results import Figure
from tests.bench.rig import sampling
from tests.support import long_documents
from tests.support.api import Api

DOCUMENTS = {
    "a statement of 10,000 entries": (long_documents.statement, 10_000),
    "the same, with the longest descriptions": (long_documents.statement, 10_000, 1_024),
    "an account statement of 4,998 entries": (long_documents.account_statement, 4_998),
    "a trial balance of 4,990 accounts": (long_documents.trial_balance, 4_990),
    "a month-end report of 1,990 accounts": (long_documents.month_end, 1_990),
    "an invoice of 1,000 of the longest lines": (long_documents.invoice, 1_000, 1_024),
}


def measure_documents(rig):
    return [
        _measure(rig, f"ledger-{number}", name, *recipe)
        for number, (name, recipe) in enumerate(DOCUMENTS.items())
    ]


def _measure(rig, ledger, name, prepare, *size):
    """Restarts the server first, so that memory which it freed earlier cannot hide its growth."""
    api = Api(rig.server.address, ledger).set_up()
    download = prepare(api, *size)
    rig.settle(api.ledger)
    rig.server.restart()
    grpc.channel_ready_future(api.channel).result(60)
    started = time.perf_counter()
    with sampling(rig.memory_megabytes, 0.05) as memory:
        pdf = download()
    seconds, growth = time.perf_counter() - started, max(memory) - memory[0]
    pages = len(PdfReader(io.BytesIO(pdf)).pages)
    return Figure(name, f"{growth:.0f} MB, {pages:,} pages, {seconds:.0f} s", growth, at_most=300)
