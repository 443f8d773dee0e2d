"""Which steps a packet can take after it is made, and the limits on sharing it."""

from datetime import timedelta

import pytest

from counterfoil_service.domain.chain.ledgers import ChangeFreeze
from counterfoil_service.features.packets.history import (
    DeliverPacket,
    PacketShareRow,
    RevokePacketShare,
)
from counterfoil_service.features.packets.model import PacketRow
from tests.support.memory_ledger import refused
from tests.support.memory_packets import new_packet, packet_row, share, supersede, void

STEPS = {
    "deliver": lambda ledger, id: ledger.write(DeliverPacket, id, "Alice"),
    "share": share,
    "supersede": lambda ledger, id: supersede(ledger, id, new_packet(ledger)),
    "void": void,
}


@pytest.fixture
def packet(ledger):
    return new_packet(ledger)


@pytest.mark.parametrize(
    ("steps", "state"),
    [
        ("", "issued"),
        ("share", "issued"),
        ("deliver", "delivered"),
        ("supersede", "superseded"),
        ("void", "voided"),
        ("deliver share", "delivered"),
        ("deliver deliver", "delivered"),
        ("deliver supersede", "superseded"),
        ("deliver void", "voided"),
    ],
)
def test_each_step_leads_to_its_state(ledger, packet, steps, state):
    for step in steps.split():
        STEPS[step](ledger, packet)
    assert packet_row(ledger, packet).state == state


@pytest.mark.parametrize(("withdrawal", "state"), [("void", "VOIDED"), ("supersede", "SUPERSEDED")])
def test_a_withdrawn_packet_takes_no_step_and_supersedes_nothing(ledger, packet, withdrawal, state):
    later = new_packet(ledger)
    STEPS[withdrawal](ledger, later)
    for step in STEPS.values():
        with refused("INVALID_TRANSITION", state):
            step(ledger, later)
    with refused("INVALID_TRANSITION", f"cannot be a successor: it is {state}"):
        supersede(ledger, packet, later)


def test_a_successor_must_be_a_later_packet(ledger, packet):
    later = new_packet(ledger)
    for successor in (packet, later):
        with refused("INVALID_ARGUMENT", "made after"):
            supersede(ledger, later, successor)


def test_voiding_needs_a_reason(ledger, packet):
    with refused("INVALID_ARGUMENT", "reason is required"):
        void(ledger, packet, reason="")


def test_a_packet_at_its_limit_of_deliveries_still_takes_a_revocation_and_a_void(ledger, packet):
    shared = share(ledger, packet)
    for _ in range(199):
        ledger.write(DeliverPacket, packet, "Alice")
    for step in ("share", "deliver"):
        with refused("LIMIT_EXCEEDED", "200"):
            STEPS[step](ledger, packet)
    ledger.write(RevokePacketShare, shared)
    void(ledger, packet, "Enough")
    assert len(ledger.rows(PacketRow)) == 203


def test_a_share_must_expire_within_366_days(ledger, packet):
    longest = ledger.now + timedelta(days=366)
    for expire_time in (ledger.now, longest + timedelta.resolution):
        with refused("INVALID_ARGUMENT", "next 366 days"):
            share(ledger, packet, expire_time=expire_time)
    share(ledger, packet, expire_time=longest)


def test_a_share_lasts_30_days_by_default(ledger, packet):
    share(ledger, packet)
    (row,) = ledger.rows(PacketShareRow)
    ledger.advance(days=30)
    assert row.is_valid_at(ledger.now - timedelta.resolution)
    assert not row.is_valid_at(ledger.now)


def test_a_share_is_revoked_once_and_even_on_a_frozen_ledger(ledger, packet):
    shared = share(ledger, packet)
    ledger.write(ChangeFreeze, True, "Audit")
    ledger.write(RevokePacketShare, shared)
    assert not ledger.rows(PacketShareRow)[-1].is_valid_at(ledger.now)
    with refused("INVALID_TRANSITION", "already revoked"):
        ledger.write(RevokePacketShare, shared)
    with refused("SHARE_NOT_FOUND"):
        ledger.write(RevokePacketShare, packet)


def test_two_shares_cannot_have_one_token(ledger, packet):
    share(ledger, packet, token_hash="ab" * 32)
    with refused("BROKEN_RECORD", "given out twice"):
        share(ledger, packet, token_hash="ab" * 32)
