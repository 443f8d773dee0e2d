"""Month-end reports, which must reconcile whatever the other callers have done."""

from datetime import UTC, datetime, timedelta

from tests.soak.books import SCALES
from tests.soak.work import operation
from tests.soak.work.evidence import check_offline
from tests.soak.work.gateway_facts import refund_at_once, send_back
from tests.soak.work.holds import capture_a_part
from tests.soak.work.payments import held_payment, settle
from tests.soak.work.periods import closed
from tests.support import paying
from tests.support.api import day
from tests.support.packing import content


def this_month():
    """Returns the latest month that has begun in every time zone."""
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
    check_month_end(api, api.chance.choice([f"{api.past():%Y-%m}", "1000-01"]), verify=True)


@operation()
def report_the_largest_amounts(api):
    """The totals of these amounts have more digits than a single amount may have."""
    one, other, largest = api.new_name(), api.new_name(), f"{'9' * 20}.{'9' * 18}"
    api.DeclareCurrency(currency="WEI", scale=18)
    for currency in SCALES:  # Some reports convert every currency.
        terms = {"rate": "0.5", "source": "a guess", "effective_time": day("2000-01-01")}
        api.RecordRate(base="WEI", quote=currency, **terms)
    for account in (one, other):
        api.open(account, "liability", "WEI")
    for debit, credit in [(one, other), (other, one)] * 2:
        paying.pay(api, largest, debit, credit)
        paying.settled(api, largest, debit, credit)
    check_month_end(api, this_month())
    statement = api.CreatePacket(accounts=[one]).packet
    check_offline(api, content(api.DownloadPacket(packet_id=statement.id)))


@operation()
def report_a_closed_month(api):
    """A payment that settles while the month is closed is dated in the next month."""
    payment, month = held_payment(api), this_month()
    with closed(api, lambda now: month):
        settle(api, payment)
    check_month_end(api, month)


@operation()
def report_a_payment_that_spans_months(api):
    """One capture and a refund are dated in an earlier month, and the other steps in this one."""
    payment, earlier = held_payment(api, api.new_account("asset")), api.past() - timedelta(days=31)
    payment = capture_a_part(api, payment, effective_time=earlier)
    refund_at_once(api, payment, effective_time=earlier)
    api.SettlePayment(payment_id=payment.id)
    dispute = paying.dispute_in(api, "LOST", payment, api.amount(5))
    api.WinDispute(dispute_id=dispute.id, after_loss=True)
    send_back(api, payment)
    for month in (f"{earlier:%Y-%m}", this_month()):
        check_month_end(api, month)
