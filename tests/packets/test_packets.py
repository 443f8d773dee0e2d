import json
import time
from datetime import UTC, datetime, timedelta
from functools import partial

import pytest

from counterfoil.proof.errors import DoesNotHold
from counterfoil.v1 import packet_pb2 as pb
from counterfoil_service.integrity.keys.keyring import KeyKind, Keyring
from tests.support.api import Api, Refused, day, race, refused, tamper, transfer
from tests.support.harness import query
from tests.support.packing import MARCH, check, content, keep_books, statement


@pytest.fixture
def packet(api):
    keep_books(api)
    return api.CreatePacket(accounts=["alice"], actor="Anna", **MARCH).packet


def opened(api, token, **fields):
    return content(api.OpenSharedPacket(token=token, **fields))


def test_a_statement_has_the_figures_of_its_period(api, packet):
    (alice,) = packet.accounts
    figures = alice.opening_balance, alice.debits, alice.credits, alice.closing_balance
    assert figures == ("103.00", "5.50", "20.00", "117.50")
    assert alice.closing_balance == api.balance("alice", as_of=day("2026-03-31T23:59:59"))
    assert (packet.reference, packet.actor, packet.previous_hash) == ("PKT-000001", "Anna", "")
    assert packet.at_position == api.head().position - 1
    assert api.GetPacket(packet_id="PKT-000001").packet == packet


def test_a_packet_is_the_same_bytes_whatever_is_posted_later(api, packet):
    first = content(api.DownloadPacket(packet_id=packet.id))
    for date in ("2026-01-01", "2026-03-15"):
        api.post("cash", "alice", "9", effective_time=day(date))
    api.PostTransactions(transactions=[transfer("cash", "alice", "1") for _ in range(40)])
    api.DeliverPacket(packet_id=packet.id, recipient="Alice")
    assert content(api.DownloadPacket(packet_id=packet.id)) == first
    assert api.findings() == []


def test_a_packet_discloses_nothing_of_other_accounts(api):
    split = [
        {"account": "cash", "debit": "4252.42", "description": "till"},
        {"account": "alice", "credit": "10", "description": "Hers"},
        {"account": "bob", "credit": "4242.42", "description": "His secret"},
    ]
    api.PostTransaction(entries=split, description="Payroll", metadata={"run": "hidden"})
    text = json.dumps(statement(api, "alice"))
    assert "Hers" in text
    words = ['"bob', '"cash', "till", "4242.42", "4252.42", "secret", "Payroll", "hidden"]
    assert [word for word in words if word in text] == []
    assert text.count('"salt"') == 1


def test_packets_made_at_once_form_one_numbered_chain(both):
    calls = [partial(api.CreatePacket, accounts=["alice"]) for api in both * 4]
    calls += [partial(api.post, "cash", "alice", "1") for api in both * 8]
    assert not [reply for reply in race(calls) if isinstance(reply, Refused)]
    packets = both[0].ListPackets().packets
    assert [packet.reference for packet in packets] == [f"PKT-{n:06}" for n in range(1, 9)]
    assert [p.previous_hash for p in packets] == ["", *(p.content_hash for p in packets[:-1])]
    assert both[1].findings() == []


def test_a_retry_gives_the_first_packet(api):
    first = api.CreatePacket(accounts=["alice"], idempotency_key="k")
    api.post("cash", "alice", "1")
    again = api.CreatePacket(accounts=["alice"], idempotency_key="k")
    assert (again.packet, again.replayed, first.replayed) == (first.packet, True, False)
    with refused("IDEMPOTENCY_KEY_REUSED"):
        api.CreatePacket(accounts=["bob"], idempotency_key="k")


def test_bad_orders_are_refused_and_use_no_number(api):
    empty = {"start_time": day("2026-03-01"), "end_time": day("2026-03-01")}
    for reason, message, fields in [
        ("INVALID_ARGUMENT", "at least one", {"accounts": []}),
        ("INVALID_ARGUMENT", "twice", {"accounts": ["bob", "bob"]}),
        ("INVALID_ARGUMENT", "empty", {"accounts": ["bob"], **empty}),
        ("INVALID_ARGUMENT", "NUL", {"accounts": ["b\0b"]}),
        ("LIMIT_EXCEEDED", "100", {"accounts": [str(n) for n in range(101)]}),
        ("ACCOUNT_NOT_FOUND", "did you mean 'alice'", {"accounts": ["alise"]}),
    ]:
        with refused(reason, message):
            api.CreatePacket(**fields)
    for id in ("", "PKT-000001", "pkt_2_00000000", api.post("cash", "bob", "1").id):
        with refused("PACKET_NOT_FOUND"):
            api.GetPacket(packet_id=id)
    assert api.CreatePacket(accounts=["bob"]).packet.reference == "PKT-000001"


def test_a_long_packet_is_streamed_and_one_past_the_limit_is_refused(api, server):
    def post(count, date):
        line = {"account": "alice", "credit": "1", "description": "x" * 300}
        lines = [{"account": "cash", "debit": str(count)}, *[line] * count]
        api.PostTransaction(entries=lines, effective_time=day(date))

    post(1, "2026-02-01")
    for _ in range(20):
        post(500, "2026-03-05")
    packet = api.CreatePacket(accounts=["alice"], **MARCH).packet
    pieces = list(api.DownloadPacket(packet_id=packet.id))
    assert pieces[0].file.size_bytes == len(content(pieces)) > 4 * 2**20
    assert len(check(server, json.loads(content(pieces))).facts["accounts"][0]["lines"]) == 10_000
    post(1, "2026-02-02")  # February now has two entries, with all of March between them.
    for period in ({}, {"end_time": day("2026-03-01")}):
        with refused("LIMIT_EXCEEDED", "10,000 entries"):
            api.CreatePacket(accounts=["alice"], **period)


def test_the_history_holds_each_step(api, server, packet):
    successor = api.CreatePacket(accounts=["alice", "bob"]).packet
    delivery = {"packet_id": packet.id, "recipient": "Alice", "idempotency_key": "d"}
    delivered = api.DeliverPacket(**delivery).packet
    share = api.SharePacket(packet_id=packet.reference, recipient="Landlord")
    api.RevokePacketShare(share_id=share.share_id, reason="Moved")
    api.SupersedePacket(packet_id=packet.id, successor_id=successor.reference, actor="Anna")
    history = api.GetPacket(packet_id=packet.id).history
    assert [pb.PacketEventType.Name(event.type).split("TYPE_")[1] for event in history] == [
        *("CREATED", "DELIVERED", "SHARED", "SHARE_REVOKED", "SUPERSEDED")
    ]
    assert history[2].share_id == history[3].share_id == share.share_id
    assert (history[4].successor_id, history[4].actor) == (successor.id, "Anna")
    assert api.DeliverPacket(**delivery).packet == delivered

    document = json.loads(content(api.DownloadPacket(packet_id=packet.id)))
    verdict = check(server, document)
    assert verdict.headline == "The statement PKT-000001 is genuine, but it was SUPERSEDED."
    assert "superseded by PKT-000002" in verdict.shown[0]
    assert document["content_hash"] == packet.content_hash
    del document["withdrawal"]
    with pytest.raises(DoesNotHold, match="changed or removed"):
        check(server, document)


def test_a_withdrawn_packet_takes_no_further_step(api, packet):
    later = api.CreatePacket(accounts=["alice"]).packet
    with refused("INVALID_ARGUMENT", "reason is required"):
        api.VoidPacket(packet_id=later.id)
    for successor in (packet, later):
        with refused("INVALID_ARGUMENT", "made after"):
            api.SupersedePacket(packet_id=later.id, successor_id=successor.id)
    assert api.VoidPacket(packet_id=later.id, reason="Wrong").packet.state == pb.PACKET_STATE_VOIDED
    for step in [
        partial(api.VoidPacket, packet_id=later.id, reason="Again"),
        partial(api.DeliverPacket, packet_id=later.id, recipient="Alice"),
        partial(api.SharePacket, packet_id=later.id),
        partial(api.SupersedePacket, packet_id=packet.id, successor_id=later.id),
    ]:
        with refused("INVALID_TRANSITION", "VOIDED"):
            step()


def test_a_full_history_still_takes_a_revocation_and_a_void(api, packet):
    share = api.SharePacket(packet_id=packet.id)
    race([partial(api.DeliverPacket, packet_id=packet.id, recipient="Alice")] * 199)
    with refused("LIMIT_EXCEEDED", "200"):
        api.SharePacket(packet_id=packet.id)
    api.RevokePacketShare(share_id=share.share_id)
    api.VoidPacket(packet_id=packet.id, reason="Enough")
    assert len(api.GetPacket(packet_id=packet.id).history) == 203


def test_packets_are_listed_by_account_and_state_in_pages(api):
    made = [api.CreatePacket(accounts=[name]).packet.id for name in ("alice", "bob", "alice")]
    api.VoidPacket(packet_id=made[0], reason="Wrong")

    def listed(**filters):
        return [packet.id for packet in api.ListPackets(**filters).packets]

    assert listed(account="alice") == [made[0], made[2]]
    assert listed(state="PACKET_STATE_ISSUED", type="PACKET_TYPE_STATEMENT") == made[1:]
    assert listed(page_token=api.ListPackets(page_size=1).next_page_token) == made[1:]


def test_a_share_opens_one_packet_until_it_is_revoked(both, packet):
    api, other = both
    api.CreatePacket(accounts=["bob"])
    share = api.SharePacket(packet_id=packet.id, idempotency_key="s")
    again = other.SharePacket(packet_id=packet.id, idempotency_key="s")
    second = api.SharePacket(packet_id=packet.id)
    assert again.replayed and again.token == share.token != second.token
    assert opened(other, share.token) == content(api.DownloadPacket(packet_id=packet.id))
    api.FreezeLedger(reason="Audit")
    api.RevokePacketShare(share_id=share.share_id)
    with refused("INVALID_SHARE_TOKEN"):
        opened(other, share.token)
    with refused("INVALID_TRANSITION"):
        api.RevokePacketShare(share_id=share.share_id)
    with refused("SHARE_NOT_FOUND"):
        api.RevokePacketShare(share_id=packet.id)
    assert opened(other, second.token)


def test_every_bad_token_gets_the_same_answer(api, packet):
    now = datetime.now(UTC)
    for expire_time in (now, now + timedelta(days=367)):
        with refused("INVALID_ARGUMENT", "next 366 days"):
            api.SharePacket(packet_id=packet.id, expire_time=expire_time)
    good, revoked = (api.SharePacket(packet_id=packet.id) for _ in range(2))
    api.RevokePacketShare(share_id=revoked.share_id)
    soon = datetime.now(UTC) + timedelta(seconds=1.5)
    expired = api.SharePacket(packet_id=packet.id, expire_time=soon)
    time.sleep(max((soon - datetime.now(UTC)).total_seconds(), 0))
    elsewhere = [good.token.replace(api.ledger, name) for name in ("nowhere", "_audit")]
    answers = set()
    for token in ["", "\0", good.token[:-64] + "0" * 64, expired.token, revoked.token, *elsewhere]:
        with refused("INVALID_SHARE_TOKEN") as caught:
            opened(api, token)
        answers.add((caught.value.code, caught.value.message, *caught.value.metadata))
    assert len(answers) == 1


def test_a_share_is_audited_and_its_token_is_kept_nowhere(api, server, packet):
    share = api.SharePacket(packet_id=packet.id, recipient="Landlord")
    opened(api, share.token)
    api.RevokePacketShare(share_id=share.share_id)
    sql = "SELECT event_type FROM ledger.audit_events WHERE ledger = $1 ORDER BY position"
    events = [row[0] for row in query(server.database.admin_url, sql, api.ledger)]
    assert events[-3:] == ["packet_shared", "shared_packet_opened", "packet_share_revoked"]
    secret = share.token[-64:]
    stored = query(
        server.database.admin_url,
        "SELECT convert_from(content, 'UTF8') FROM ledger.records "
        "UNION ALL SELECT share::text FROM ledger.packet_shares AS share",
    )
    assert any(share.share_id in text for (text,) in stored)
    assert not any(secret in text for (text,) in stored)
    assert secret not in server.output()


def test_damage_never_reaches_a_packet_unnoticed(start_server):
    server = start_server()
    api = Api(server.address, "books").set_up()
    keep_books(api)
    packet = api.CreatePacket(accounts=["alice"], **MARCH).packet
    api.CreatePacket(accounts=["income"])  # All before this is now verified and signed for.
    rewrite = (
        "UPDATE ledger.records SET content = "
        "decode(replace(encode(content, 'escape'), '{}', '{}'), 'escape')"
    )
    for true, false in [("Wages", "Gifts"), ('"103.00"', '"903.00"')]:
        tamper(server.database, rewrite.format(true, false))
        with refused("BROKEN_RECORD"):
            content(api.DownloadPacket(packet_id=packet.id))
        tamper(server.database, rewrite.format(false, true))

    # Running totals are raised, a statement is signed from them, and they are put back.
    shift = "UPDATE ledger.entries SET credits = credits + {} WHERE credits > 0"
    tamper(server.database, shift.format(100))
    false_statement = api.CreatePacket(accounts=["alice"], start_time=day("2026-05-01")).packet
    tamper(server.database, shift.format(-100))
    assert false_statement.accounts[0].opening_balance != api.balance("alice")
    assert (false_statement.at_position + 1, "RULE_BROKEN") in api.findings()


def test_packets_and_shares_outlive_a_rotation_and_a_share_needs_no_other_token(start_server):
    server = start_server("--require-auth")
    token = server.administer("tokens", "create", "anna", "--role", "admin").stdout.strip()
    api = Api(server.address, "books", [("authorization", f"Bearer {token}")]).set_up()
    old = statement(api, "alice")
    share = api.SharePacket(packet_id="PKT-000001", idempotency_key="s")
    for kind in KeyKind:
        server.administer("keys", "rotate", kind.value).check_returncode()
    keyring = Keyring(server.data_dir / "keys")
    assert api.SharePacket(packet_id="PKT-000001", idempotency_key="s").token == share.token

    stranger = Api(server.address, "books")
    again = json.loads(opened(stranger, share.token))
    assert again == old | {"handovers": keyring.handovers()}
    assert "anna" in again["header"]["principal"]
    with pytest.raises(Refused, match="UNAUTHENTICATED"):
        content(stranger.DownloadPacket(packet_id="PKT-000001"))
    new = statement(api, "alice")
    assert check(server, new).facts["previous_hash"] == check(server, again).facts["content_hash"]
    with pytest.raises(DoesNotHold, match="not signed by the key"):
        check(server, new | {"handovers": []})
