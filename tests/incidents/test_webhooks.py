"""Sending alerts to a real receiver: over HTTPS, and with the pauses that it asks for."""

import ipaddress
from contextlib import nullcontext
from datetime import UTC, datetime
from types import SimpleNamespace
from unittest.mock import AsyncMock

import pytest
from cryptography import x509

from counterfoil_service.domain.chain.alerts import MAX_ATTEMPTS, Alert, AlertAttempted
from counterfoil_service.integrity.monitor import alerts, webhooks
from counterfoil_service.integrity.monitor.incident_model import Evidence, Incident
from counterfoil_service.integrity.monitor.webhooks import Webhook
from counterfoil_service.runtime.errors import OperatorError
from counterfoil_service.store.writer.clock import Clock
from tests.support.credentials import Authority
from tests.support.receiver import Receiver

LONG_AGO = datetime(2020, 3, 2, tzinfo=UTC)
EXCLUDED = Alert("account.excluded", "dec_5", "excluded").row("books", LONG_AGO, 5)
INCIDENT = Incident("inc_1", "books", LONG_AGO, (Evidence(7, "ROW_CHANGED", "changed"),), 1)


@pytest.fixture
def site(monkeypatch):
    """A sender and a receiver, with lists in place of the database."""
    with Receiver() as receiver:
        stored, live, kept = [], {}, []
        monkeypatch.setattr(alerts, "alerts_after", AsyncMock(return_value=stored))
        core = SimpleNamespace(
            clock=Clock(), database=SimpleNamespace(readers=SimpleNamespace(acquire=nullcontext))
        )
        attempts = SimpleNamespace(
            unrecorded=kept.copy,
            save=AsyncMock(side_effect=kept.append),
            newest_recorded=AsyncMock(return_value=[]),
        )
        webhook, lease = Webhook(receiver.url, receiver.secret, Clock()), SimpleNamespace(held=True)
        sender = alerts.Sender(core, SimpleNamespace(live=live), attempts, webhook, lease)
        yield SimpleNamespace(
            receiver=receiver, round=sender.round, stored=stored, live=live, kept=kept
        )


@pytest.mark.parametrize(("status", "headers"), [(410, {}), (503, {"retry-after": "600"})])
async def test_a_pause_holds_back_everything_except_the_first_alert_of_an_incident(
    site, monkeypatch, status, headers
):
    site.receiver.status, site.receiver.headers = status, headers
    monkeypatch.setattr(alerts, "next_attempt_time", lambda *_, **__: LONG_AGO)
    site.stored.append(EXCLUDED)
    await site.round()
    site.stored.append(Alert("account.excluded", "dec_6", "").row("books", LONG_AGO, 6))
    site.live["inc_1"] = INCIDENT
    for _ in range(2):
        await site.round()
    assert [attempt.subject for attempt in site.kept] == ["dec_5", "inc_1"]

    site.receiver.status, an_hour_on = 204, webhooks.monotonic() + 3_600
    monkeypatch.setattr(webhooks, "monotonic", lambda: an_hour_on)
    await site.round()
    assert {each.subject for each in site.kept if each.delivered} == {"dec_5", "dec_6", "inc_1"}


async def test_the_alert_of_an_open_incident_is_never_given_up(site):
    site.stored.append(EXCLUDED)
    site.live["inc_1"] = INCIDENT
    for alert in (EXCLUDED, INCIDENT.alert_row()):
        about = alert.id, alert.type, alert.ledger, alert.subject
        site.kept.append(AlertAttempted(*about, MAX_ATTEMPTS, LONG_AGO, "", 500))
    await site.round()
    assert [(each.subject, each.number) for each in site.kept[2:]] == [("inc_1", MAX_ATTEMPTS + 1)]


async def test_https_needs_the_authority_to_be_trusted_and_the_host_to_be_named(
    tmp_path, monkeypatch
):
    async def attempt(certificate_and_key):
        with Receiver(204, certificate_and_key) as receiver:
            sent = await Webhook(receiver.url, receiver.secret, Clock()).send(EXCLUDED, 1)
        return sent.status, sent.error, len(receiver.requests)

    authority, refused = Authority(tmp_path, "ours"), (0, "SSLCertVerificationError", 0)
    ours = authority.issue("receiver", x509.IPAddress(ipaddress.ip_address("127.0.0.1")))
    assert await attempt(ours) == refused
    monkeypatch.setenv("SSL_CERT_FILE", str(authority.file))
    assert await attempt(ours) == (204, "", 1)
    assert await attempt(authority.issue("other.example")) == refused
    for unusable in (tmp_path / "absent", ours[1]):
        monkeypatch.setenv("SSL_CERT_FILE", str(unusable))
        with pytest.raises(OperatorError, match="SSL_CERT_FILE"):
            await attempt(ours)
