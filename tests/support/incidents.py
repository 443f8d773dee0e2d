"""Damaging a ledger on a real server, and waiting for the monitor to respond."""

import shutil

from tests.support.api import Api, Refused, ledger_id, tamper
from tests.support.harness import Server, execute, wait_until
from tests.support.hurried import HURRIED

QUICK_SWEEPS = "--sweep-rest-seconds", "0.1", "--sweep-percent", "50"
BOOKS = "ledger_id = (SELECT ledger_id FROM ledger.ledgers WHERE name = 'books')"
AUDIT = BOOKS.replace("books", "_audit")
ADD_TO_DEBITS = f"UPDATE ledger.entries SET debits = debits + {{}} WHERE {BOOKS} AND position = 7"
"""SQL that adds an amount to the running debits of the entries of record 7 in `books`."""


def set_up_books(server):
    """Creates a checkpointed ledger. Records 1 to 6 set it up, and 7 to 9 are transactions."""
    api = Api(server.address, "books").set_up()
    api.posted = [api.post("cash", "income", "10") for _ in range(3)]
    api.GetCheckpoint()
    return api


def start_separate_replica(server, start_server, *arguments):
    """Starts a replica with the same keys but its own data directory, as on another machine."""
    data_dir = server.data_dir.parent / "apart"
    shutil.copytree(server.data_dir / "keys", data_dir / "keys")
    return start_server(*arguments, database=server.database, data_dir=data_dir, env=HURRIED)


def status_of(api):
    return api.GetIntegrityStatus().ledgers[0]


def wait_for_sweeps(api, count):
    """Waits until this many more sweeps of the ledger have finished."""
    for _ in range(count):
        last = status_of(api).sweep_time
        wait_until(lambda: status_of(api).sweep_time != last)  # noqa: B023


def open_incidents(api, ledger):
    return api.ListIncidents(ledger=ledger, state="INCIDENT_STATE_OPEN").incidents


def incident_on(api, ledger):
    """Waits until a ledger has an open incident, and returns it."""
    (incident,) = wait_until(lambda: open_incidents(api, ledger), f"an incident on {ledger!r}")
    return incident


def is_frozen(api):
    try:
        api.CreateAccount(account="cash", type="ACCOUNT_TYPE_ASSET", currency="USD")
    except Refused as refusal:
        assert refusal.reason == "INCIDENT_OPEN"
        return True
    return False


def have_an_incident(server, api):
    """Opens and resolves an incident, to make the monitor's records, which `samples` lacks."""
    rename = "UPDATE ledger.accounts SET owner = '{}' WHERE position = 3 AND ledger_id = {}"
    id = ledger_id(server.database, api.ledger)
    tamper(server.database, rename.format("x", id))
    assert api.findings() == [(3, "ROW_CHANGED")]
    tamper(server.database, rename.format("", id))
    api.ResolveIncident(incident_id=api.ListIncidents().incidents[0].id, note="put back")
    wait_until(lambda: any(each.position for each in api.ListAlertAttempts().attempts))
    wait_until(lambda: api.ListIntegritySnapshots(ledger="").snapshots)


def give_up_private_data(server, ledger):
    """Loses one record's private data and has `repair` drop it, to make a row that `samples` lacks.

    The server must be stopped, so that it opens no incident.
    """
    url, rows = server.database.admin_url, f"ledger_id = {ledger_id(server.database, ledger)}"
    first = f"SELECT min(position) FROM private.data WHERE {rows}"
    execute(url, f"DELETE FROM private.data WHERE {rows} AND position = ({first})")
    owner = Server(server.data_dir, database_url=url)
    done = owner.administer("repair", "--ledger", ledger, "--drop-private-data")
    assert done.returncode == 0, done.stderr
