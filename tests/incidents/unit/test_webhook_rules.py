"""Which webhook settings are accepted, and how long a receiver's reply pauses sending."""

from datetime import UTC, datetime, timedelta
from email.utils import format_datetime

import httpx
import pytest

from counterfoil_service.integrity.monitor.webhooks import Webhook, requested_pause_seconds
from counterfoil_service.runtime.errors import OperatorError
from counterfoil_service.store.writer.clock import Clock

NOW = datetime(2026, 3, 2, 12, tzinfo=UTC)


@pytest.mark.parametrize(
    ("url", "secret", "message"),
    [
        ("ftp://127.0.0.1/hunter2", "whsec_" + "A" * 32, "--alert-url must be"),
        ("http://127.0.0.1/hunter2", "hunter2", "alerts need --alert-secret"),
    ],
)
def test_bad_alert_settings_are_refused_without_being_shown(url, secret, message):
    with pytest.raises(OperatorError, match=message) as caught:
        Webhook(url, secret, Clock())
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize(
    ("status", "retry_after", "seconds"),
    [
        (503, "120", 120),
        (429, "0", 0),
        (429, "9" * 5000, 3600),
        (503, "Sun, 06 Nov 1994 08:49:37 GMT", 0),
        (503, "Fri Dec 31 23:59:59 9999", 3600),
        (204, "120", 0),
        (500, "", 0),
        (410, "", 3600),
        *((status, "", 10) for status in (429, 502, 504)),
        *((429, odd, 10) for odd in ("-5", "nan", "soon", f"1 Jan {'9' * 30} 00:00:00 GMT")),
    ],
    ids=lambda value: str(value)[:20],
)
def test_the_pause_that_a_reply_asks_for(status, retry_after, seconds):
    reply = httpx.Response(status, headers={"retry-after": retry_after})
    assert requested_pause_seconds(reply, NOW) == seconds


def test_retry_after_may_be_a_date():
    date = format_datetime(NOW + timedelta(minutes=30), usegmt=True)
    assert requested_pause_seconds(httpx.Response(503, headers={"retry-after": date}), NOW) == 1_800
