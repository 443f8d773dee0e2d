"""Write access to the database cannot create, widen or bring back a credential."""

from counterfoil_service.access.model import new_token, token_digest
from tests.support.api import (
    Api,
    refused,
    tamper,
)
from tests.support.credentials import bearing, make_token, refusal_of
from tests.support.harness import execute, query, wait_until

AUDIT = "ledger_id = (SELECT ledger_id FROM ledger.ledgers WHERE name = '_audit')"


def test_the_database_cannot_grant_or_widen_a_share(guarded, admin):
    first, second = (admin.CreatePacket(accounts=[name]).packet for name in ("alice", "bob"))
    token = admin.SharePacket(packet_id=first.id).token
    forged, stranger = token[:-64] + "0" * 64, Api(guarded.address, "")
    assert refusal_of(stranger, "OpenSharedPacket", token=token) is None
    edit = "UPDATE ledger.packet_shares SET {}".format
    tamper(guarded.database, edit(f"packet_id = '{second.id}'"))
    assert refusal_of(stranger, "OpenSharedPacket", token=token).reason == "INVALID_SHARE_TOKEN"
    tamper(guarded.database, edit(f"packet_id = '{first.id}', token_hash = sha256('{'0' * 64}')"))
    assert refusal_of(stranger, "OpenSharedPacket", token=forged).reason == "INVALID_SHARE_TOKEN"


def test_the_database_cannot_grant_widen_or_restore_a_token(start_server):
    server = start_server("--require-auth")
    root, viewer, leaver, widened = (
        make_token(server, name, role)
        for name, role in [("root", "admin"), ("a", "reader"), ("b", "admin"), ("c", "reader")]
    )
    assert server.administer("tokens", "revoke", "b").returncode == 0
    server.stop()
    forged, url = new_token(), server.database.admin_url
    swap = "decode(replace(encode(content, 'escape'), '{}', '{}'), 'escape')"
    forgery = swap.format(token_digest(root), token_digest(forged))
    ((revocation,),) = query(url, "SELECT position FROM ledger.credentials WHERE revoked")

    def grant_of(token):
        return (
            f"{AUDIT} AND position IN (SELECT position FROM ledger.credentials "
            f"WHERE digest = '{token_digest(token)}')"
        )

    tamper(
        server.database,
        f"""
        UPDATE ledger.records SET content = {swap.format("reader", "admin")}
            WHERE {grant_of(widened)};
        INSERT INTO ledger.records SELECT 1000, time, ledger_id, previous_hash, sha256({forgery}),
            hash, signature, key_id, NULL, {forgery} FROM ledger.records WHERE {grant_of(root)};
        INSERT INTO ledger.credentials SELECT 1000, ledger_id, false, '{token_digest(forged)}', 'x'
            FROM ledger.credentials LIMIT 1;
        DELETE FROM ledger.credentials WHERE revoked;
        DELETE FROM ledger.records WHERE {AUDIT} AND position = {revocation}
        """,
    )
    server.start()
    for token in (forged, widened, leaver):
        with refused("UNAUTHENTICATED"):
            bearing(token, server, "books").CreateLedger()

    # The audit chain now takes no writes. An admin still gets in, and can still revoke.
    assert (revocation, "RECORD_MISSING") in bearing(root, server, "_audit").findings()
    shown = bearing(viewer, server, "").Verify().findings
    assert {(each.ledger, each.message) for each in shown} == {
        ("_audit", "the details are for an auditor")
    }
    done = server.administer("tokens", "revoke", "a")
    assert (done.returncode, "only for servers that share" in done.stderr) == (1, True)
    wait_until(lambda: refusal_of(bearing(viewer, server, ""), "ListLedgers"))
    execute(url, "DROP TABLE ledger.credentials")
    with refused("UNAUTHENTICATED"):
        bearing(new_token(), server, "").ListLedgers()
    assert refusal_of(bearing(root, server, ""), "ListLedgers") is None
