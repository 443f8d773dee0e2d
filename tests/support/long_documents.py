"""Books that give each kind of PDF many rows. Row n has the text `item-0000n`, once."""

import random
from concurrent.futures import ThreadPoolExecutor

from tests.support import invoicing
from tests.support.api import transfer
from tests.support.month_ends import this_month
from tests.support.packing import content

BATCH = 500
SECONDS = 300
_WORDS = ("rent", "deposit", "March", "flat", "tenant", "service", "charge", "repair", "order")


def label(number):
    return f"item-{number:05}"


def description(number, characters):
    words = random.Random(number).choices(_WORDS, k=characters // 4)
    return " ".join([label(number), *words])[:characters].strip()


def post(api, numbers, characters, account="alice"):
    transfers = [
        transfer("cash", account, f"{n + 1}.25", description=description(n, characters))
        for n in numbers
    ]
    _post_all(api, transfers)


def open_accounts(api, count):
    """Each has an entry, so that reports list it."""
    names = [label(number) for number in range(count)]
    with ThreadPoolExecutor(16) as pool:
        list(pool.map(lambda name: api.open(name, "liability"), names))
    _post_all(api, [transfer("cash", name, "12.50") for name in names])


def _post_all(api, transfers):
    for start in range(0, len(transfers), BATCH):
        reply = api.PostTransactions(transactions=transfers[start : start + BATCH])
        assert not any(result.HasField("error") for result in reply.results)


# Each of these fills a ledger that is set up, and returns a function that downloads the PDF.


def statement(api, rows, characters=40):
    post(api, range(rows), characters)
    return packet_pdf(api, api.CreatePacket(accounts=["alice"], timeout=SECONDS).packet)


def account_statement(api, rows, characters=40):
    post(api, range(rows), characters)
    return lambda: _joined(api.GetAccountStatement(account="alice", pdf=True, timeout=SECONDS))


def trial_balance(api, rows):
    open_accounts(api, rows)
    kind = "REPORT_KIND_TRIAL_BALANCE"
    return lambda: _joined(api.GetReport(kind=kind, pdf=True, timeout=SECONDS))


def month_end(api, rows):
    open_accounts(api, rows)
    return packet_pdf(api, api.CreateMonthEnd(month=this_month(), timeout=SECONDS).packet)


def invoice(api, rows, characters=40):
    lines = [invoicing.line(description=description(n, characters)) for n in range(rows)]
    lines[-1]["tax_percent"] = "20"
    id = invoicing.issue(invoicing.open_accounts(api), *lines).id
    return lambda: api.RenderInvoice(invoice_id=id, timeout=SECONDS).pdf


def packet_pdf(api, packet):
    return lambda: content(api.RenderPacket(packet_id=packet.id, timeout=SECONDS))


def _joined(replies):
    return b"".join(reply.pdf for reply in replies)
