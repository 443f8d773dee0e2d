"""Month-end reports, which must reconcile whatever the other callers have done."""

from datetime import UTC, datetime, timedelta

from tests.packing import content
from tests.soak.work import operation
from tests.soak.work.evidence import check_offline
from tests.soak.work.payments import held_payment, settle
from tests.soak.work.periods import closed


def this_month():
    """The newest that has begun in every time zone."""
    return f"{datetime.now(UTC) - timedelta(hours=12):%Y-%m}"


def check_month_end(api, month, **fields):
    packet = api.CreateMonthEnd(month=month, **fields).packet
    facts = check_offline(api, content(api.DownloadPacket(packet_id=packet.id))).facts
    assert packet.reconciled and facts["reconciled"], (facts["result"], facts["differences"])


@operation()
def report_this_month(api):
    check_month_end(api, this_month())


@operation()
def report_an_earlier_month_after_verify(api):
    check_month_end(api, f"{api.past():%Y-%m}", verify=True)


@operation()
def report_a_closed_month(api):
    """The payment that settles in it is dated in the next."""
    payment, month = held_payment(api), this_month()
    with closed(api, lambda now: month):
        settle(api, payment)
    check_month_end(api, month)
