"""Creating, listing and downloading statements."""

import json
from functools import partial

import pytest

from tests.support.api import Api, Refused, day, race, refused, tamper, transfer
from tests.support.packing import MARCH, check, content, keep_books, statement


@pytest.fixture
def packet(api):
    keep_books(api)
    return api.CreatePacket(accounts=["alice"], actor="Anna", **MARCH).packet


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


def test_a_bad_request_is_refused_and_uses_no_number(api):
    start = day("2026-03-01")
    for reason, message, fields in [
        ("INVALID_ARGUMENT", "at least one", {"accounts": []}),
        (
            "INVALID_ARGUMENT",
            "empty",
            {"accounts": ["bob"], "start_time": start, "end_time": start},
        ),
        ("INVALID_ARGUMENT", "NUL", {"accounts": ["b\0b"]}),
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


def test_packets_are_listed_by_account_and_state_in_pages(api):
    made = [api.CreatePacket(accounts=[name]).packet.id for name in ("alice", "bob", "alice")]
    api.VoidPacket(packet_id=made[0], reason="Wrong")

    def listed(**filters):
        return [packet.id for packet in api.ListPackets(**filters).packets]

    assert listed(account="alice") == [made[0], made[2]]
    assert listed(state="PACKET_STATE_ISSUED", type="PACKET_TYPE_STATEMENT") == made[1:]
    assert listed(page_token=api.ListPackets(page_size=1).next_page_token) == made[1:]


def test_damage_stops_a_download_or_is_found_by_verify(start_server):
    server = start_server()
    api = Api(server.address, "books").set_up()
    keep_books(api)
    packet = api.CreatePacket(accounts=["alice"], **MARCH).packet
    api.CreatePacket(accounts=["income"])  # A checkpoint now covers the first packet's record.
    rewrite = (
        "UPDATE ledger.records SET content = "
        "decode(replace(encode(content, 'escape'), '{}', '{}'), 'escape')"
    )
    for true, false in [("Wages", "Gifts"), ('"103.00"', '"903.00"')]:
        tamper(server.database, rewrite.format(true, false))
        with refused("BROKEN_RECORD"):
            content(api.DownloadPacket(packet_id=packet.id))
        tamper(server.database, rewrite.format(false, true))

    # Raise the running totals, have a statement signed from them, and put them back.
    shift = "UPDATE ledger.entries SET credits = credits + {} WHERE credits > 0"
    tamper(server.database, shift.format(100))
    false_statement = api.CreatePacket(accounts=["alice"], start_time=day("2026-05-01")).packet
    tamper(server.database, shift.format(-100))
    assert false_statement.accounts[0].opening_balance != api.balance("alice")
    assert (false_statement.at_position + 1, "RULE_BROKEN") in api.findings()
