"""Restores the soak's ledgers and their private data from exports, into an empty database."""

import shutil

from tests.soak.caller import Caller
from tests.soak.site import LEDGERS
from tests.support.exporting import save, stored_rows
from tests.support.harness import Server

_SIGNED_AGAIN = "key_id", "signature"
"""A restore signs every record with the newest key, and the soak rotates the keys."""


def check_that_every_row_comes_back(site):
    restored = Server(site.directory / "restored", site.spare_database)
    shutil.copytree(site.replicas[0].data_dir / "keys", restored.data_dir / "keys")
    for ledger in LEDGERS:
        path = site.directory / f"{ledger}.jsonl.gz"
        export = save(Caller(site, ledger, 0), path, include_private_data=True)
        done = restored.administer("restore", export, "--private-data")
        assert done.returncode == 0, done.stderr
        back = stored_rows(site.spare_database, ledger, without=_SIGNED_AGAIN)
        kept = stored_rows(site.database, ledger, without=_SIGNED_AGAIN)
        assert back == kept, f"these rows of {ledger} differ: {sorted({*back} ^ {*kept})[:3]}"
