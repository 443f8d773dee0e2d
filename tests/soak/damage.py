"""Plants each kind of damage in the soak's ledgers, and undoes it once it has been detected."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial

from counterfoil_service.integrity.verify.findings import Damage
from tests.soak.caller import Caller
from tests.soak.site import LEDGERS
from tests.soak.work.erasure import new_person
from tests.soak.work.payments import settled_payment
from tests.support.api import ledger_id, tamper
from tests.support.citus import as_ddl
from tests.support.harness import execute, query, wait_until
from tests.support.tables import TABLES


@contextmanager
def _rows_changed(api, tables, condition, change="DELETE FROM {table} WHERE {rows}"):
    """Changes some of a ledger's rows as an administrator could, and then puts them back."""
    database, name = api.site.database, api.new_name()
    rows = f"ledger_id = {ledger_id(database, api.ledger)} AND {condition}"
    plant, mend = [], []
    for table in tables:
        copy = f"public.kept_{name}_{table.replace('.', '_')}"
        plant += [f"CREATE TABLE {copy} AS SELECT * FROM {table} WHERE {rows}"]
        plant += [change.format(table=table, rows=rows)]
        mend += [f"DELETE FROM {table} WHERE {rows}", f"INSERT INTO {table} TABLE {copy}"]
    tamper(database, "; ".join(plant))
    yield
    tamper(database, "; ".join(mend))


def _any_position(api, table, condition="true"):
    """Picks a row's position, but not the newest record's, which a checkpoint could catch first."""
    database = api.site.database
    rows = query(
        database.admin_url,
        f"SELECT position FROM {table} WHERE ledger_id = $1 AND position < $2 "
        f"AND {condition} ORDER BY position",
        ledger_id(database, api.ledger),
        api.head().position,
    )
    return api.chance.choice(rows)["position"]


def _edit(table, assignment, api):
    change = f"UPDATE {{table}} SET {assignment} WHERE {{rows}}"
    position = _any_position(api, "ledger.entries")
    return _rows_changed(api, [table], f"position = {position}", change)


def _delete(table, api):
    return _rows_changed(api, [table], f"position = {_any_position(api, 'ledger.entries')}")


def _add_a_row(api):
    position, id = _any_position(api, "ledger.accounts"), ledger_id(api.site.database, api.ledger)
    change = (
        "INSERT INTO {table} (ledger_id, position, reference_type, reference_id) "
        f"VALUES ({id}, {position}, 'order', 'forged')"
    )
    return _rows_changed(api, ["ledger.transaction_references"], f"position = {position}", change)


def _erase_an_account(api):
    """Deletes an account, so that the postings to it break a rule."""
    position = _any_position(api, "ledger.accounts", "name = 'USD:bank' AND position = id")
    return _rows_changed(api, ["ledger.records", "ledger.accounts"], f"position = {position}")


def _lose_private_data(api):
    return _rows_changed(api, ["private.data"], f"position = {_post_private_data(api).position}")


def _edit_private_data(api):
    change = "UPDATE {table} SET content = replace(content, '@', '+other@') WHERE {rows}"
    position = _post_private_data(api).position
    return _rows_changed(api, ["private.data"], f"position = {position}", change)


def _bring_back_erased_data(api):
    """Puts back the very row that an erasure deleted, as a careless restore of one table would."""
    posted, copy = _post_private_data(api), f"public.erased_{api.new_name()}"
    database, row = api.site.database, f"position = {posted.position}"
    execute(database.admin_url, f"CREATE TABLE {copy} AS SELECT * FROM private.data WHERE {row}")
    api.EraseSubject(subject=posted.private_data.subject, reason="asked to be forgotten")
    change = f"INSERT INTO {{table}} SELECT * FROM {copy} WHERE {{rows}}"
    return _rows_changed(api, ["private.data"], row, change)


def _post_private_data(api):
    return api.post(*api.any_accounts(2), api.amount(), private_data=new_person(api))


def _cut_the_tail(api):
    """The last record has private data, which goes with it."""
    _post_private_data(api)
    api.GetCheckpoint()
    return _rows_changed(api, TABLES, f"position = {api.head().position}")


def _erase_the_ledger(api):
    return _rows_changed(api, TABLES, "true")


@contextmanager
def _spoil_the_checkpoint(api):
    api.GetCheckpoint()
    (path,) = (api.site.replicas[0].data_dir / "checkpoints").glob(f"{api.ledger}.*.checkpoint")
    note = path.read_text()
    path.write_text(note.replace("epoch-", "epoch-9"))
    yield
    path.write_text(note)


def _raise_a_payment(api):
    position = settled_payment(api).position
    api.GetCheckpoint()
    change = "UPDATE {table} SET captured = captured + 1 WHERE {rows}"
    return _rows_changed(api, ["ledger.payments"], f"position = {position}", change)


@contextmanager
def _alter(plant, mend, api):
    execute(api.site.database.admin_url, as_ddl(plant))
    yield
    execute(api.site.database.admin_url, as_ddl(mend))


IN_ONE_LEDGER = {
    Damage.CONTENT_HASH_MISMATCH: partial(
        _edit, "ledger.records", "content = content || ' '::bytea"
    ),
    Damage.RECORD_HASH_MISMATCH: partial(_edit, "ledger.records", "hash = sha256(hash)"),
    Damage.SIGNATURE_INVALID: partial(_edit, "ledger.records", "signature = sha256(signature)"),
    Damage.UNKNOWN_KEY: partial(_edit, "ledger.records", "key_id = 'deadbeef'"),
    Damage.LINK_BROKEN: partial(_edit, "ledger.records", "previous_hash = sha256(previous_hash)"),
    Damage.RECORD_MISSING: partial(_delete, "ledger.records"),
    Damage.RECORD_UNREADABLE: partial(_edit, "ledger.records", "content = 'not JSON'"),
    Damage.RULE_BROKEN: _erase_an_account,
    Damage.ROW_CHANGED: partial(_edit, "ledger.entries", "debits = debits + 1"),
    Damage.ROW_MISSING: partial(_delete, "ledger.entries"),
    Damage.ROW_EXTRA: _add_a_row,
    Damage.CHECKPOINT_MISMATCH: _cut_the_tail,
    Damage.CHECKPOINT_UNREADABLE: _spoil_the_checkpoint,
    Damage.LEDGER_MISSING: _erase_the_ledger,
    Damage.TIE_BROKEN: _raise_a_payment,
    Damage.PRIVATE_DATA_MISSING: _lose_private_data,
    Damage.PRIVATE_DATA_CHANGED: _edit_private_data,
    Damage.PRIVATE_DATA_EXTRA: _bring_back_erased_data,
}
"""Each of these affects one ledger, so several can be planted at once in different ledgers."""

IN_THE_DATABASE = {
    Damage.GUARD_CHANGED: partial(
        _alter,
        "ALTER TABLE ledger.entries DISABLE TRIGGER refuse_change",
        "ALTER TABLE ledger.entries ENABLE ALWAYS TRIGGER refuse_change",
    ),
    Damage.PRIVILEGE_WIDENED: partial(
        _alter,
        "GRANT UPDATE ON ledger.entries TO counterfoil_service",
        "REVOKE UPDATE ON ledger.entries FROM counterfoil_service",
    ),
    Damage.SCHEMA_CHANGED: partial(
        _alter,
        "ALTER TABLE ledger.entries RENAME debits TO gone",
        "ALTER TABLE ledger.entries RENAME gone TO debits",
    ),
}
"""Each of these affects every ledger, so they are planted one at a time."""

ALSO_CALLED = {Damage.TIE_BROKEN: Damage.ROW_CHANGED}
"""The tie check races the sweep, which reports the same damage under another name."""

BY_VERIFY_ALONE = {Damage.EXPECTED_MISMATCH}
"""This depends on a hash that a caller supplies, so the monitor cannot find it."""


def plant_each_kind(site, seed):
    def in_turn(lane, ledger):
        for damage, plant in list(IN_ONE_LEDGER.items())[lane :: len(LEDGERS)]:
            _catch(Caller(site, ledger, f"{seed}-{damage.name}"), damage, plant, scope=ledger)

    api = Caller(site, LEDGERS[0], seed)
    forgotten = {"position": 2, "hash": "0" * 64}
    assert api.findings(expected=forgotten) == [(2, Damage.EXPECTED_MISMATCH.name)]
    with ThreadPoolExecutor(len(LEDGERS)) as pool:
        list(pool.map(in_turn, range(len(LEDGERS)), LEDGERS))
    for damage, plant in IN_THE_DATABASE.items():
        _catch(api, damage, plant, scope="")


def _catch(api, damage, plant, scope):
    """Plants some damage, and waits for the monitor to open an incident by itself.

    The monitor may find a consequence first, such as the broken tie of a deleted entry. A ledger
    has one incident at a time, so in that case Verify must name the damage itself.
    """

    def open_incidents():
        return api.ListIncidents(ledger=scope, state="INCIDENT_STATE_OPEN").incidents

    def resolve(incidents):
        for incident in incidents:
            api.ResolveIncident(ledger=scope, incident_id=incident.id, note="put back")

    def caught():
        if not (incidents := open_incidents()):
            return False
        incident = api.GetIncident(ledger=scope, incident_id=incidents[0].id).incident
        names = {damage.name, ALSO_CALLED.get(damage, damage).name}
        if names & _reasons(incident) or names & _reasons(api.Verify(ledger=scope)):
            return True
        resolve([incident])  # A sweep that began earlier can still report the previous damage.
        return False

    def all_resolved():
        resolve(incidents := open_incidents())
        return not incidents and not any(
            replica.GetIntegrityStatus(ledger=scope).open_incident_ids for replica in api.site.apis
        )

    with plant(api):
        wait_until(caught, f"the monitor to find {damage.name}")
    wait_until(all_resolved, f"the incidents of {damage.name} to end")


def _reasons(message):
    return {finding.reason for finding in message.findings}
