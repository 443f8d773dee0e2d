"""Evidence that is issued today passes the checkers that release 0.1.0 handed out.

The archive holds their files, unchanged. It was made with:

    git archive --format=zip -9 c2d1fdd:clients \\
        python/counterfoil/__init__.py python/counterfoil/proof web/check.html
"""

import json
import secrets
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import exporting, month_ends
from tests.support.api import Api, entries
from tests.support.browser import checking_page
from tests.support.packing import signer_of, statement
from tests.support.private_data import MARA, OTTO, write_each_kind

CHECK = """
import sys
from pathlib import Path

folder, key, *files = sys.argv[1:]
sys.path.insert(0, folder)
from counterfoil.proof import checking, key_files

assert checking.__file__.startswith(folder)
for file in files:
    verdict = checking.check_file(Path(file), key_files.load_keys(key))
    print(verdict.headline, *verdict.shown, sep="\\n")
"""


@pytest.fixture(scope="module")
def checkers(tmp_path_factory):
    folder = tmp_path_factory.mktemp("checkers")
    shutil.unpack_archive(Path(__file__).with_name("checkers-0.1.0.zip"), folder)
    return folder


@pytest.fixture(scope="module")
def evidence(server, tmp_path_factory):
    """Default evidence of books with a correction, private data, annotations and an erasure."""
    api = Api(server.address, f"test-{secrets.token_hex(6)}").set_up()
    rent = api.post("cash", "alice", "100", description="Rent")
    correction = {"reason": "Typo", "entries": entries("cash", "alice", "90"), "private_data": OTTO}
    fixed = api.Correct(transaction_id=rent.id, **correction).transaction
    api.AnnotateTransaction(transaction_id=fixed.id, metadata={"ticket": "7"})
    erased, *_ = write_each_kind(api, MARA)
    assert api.EraseSubject(subject=MARA["subject"], reason="Asked").erased_count

    folder = tmp_path_factory.mktemp("evidence")
    for name, text in {
        "statement.json": json.dumps(statement(api, "alice")),
        "receipt.json": api.GetReceipt(transaction_id=fixed.id).receipt,
        "receipt-after-erasure.json": api.GetReceipt(transaction_id=erased.id).receipt,
        "month-end.json": json.dumps(month_ends.month_end(api)),
    }.items():
        (folder / name).write_text(text)
    exporting.save(api, folder / "export.jsonl.gz")
    return folder


def test_it_passes_the_python_checker(checkers, evidence, server):
    arguments = [checkers / "python", str(signer_of(server).key), *evidence.iterdir()]
    done = subprocess.run([sys.executable, "-c", CHECK, *arguments], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.count(" holds.\n") == 5
    assert "Correction of Rent" in done.stdout


@pytest.mark.slow
def test_it_passes_the_page(checkers, evidence, server, tmp_path):
    key = signer_of(server).key
    with checking_page(tmp_path, checkers / "web/check.html") as page:
        shown = {file.name: page.check(file, key) for file in evidence.glob("*.json")}
    assert [outcome for outcome, _ in shown.values()] == ["holds"] * 4, shown
    assert "\tCorrection of Rent\t" in shown["statement.json"][1]
