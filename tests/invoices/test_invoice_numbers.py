"""Invoice numbers have no gap and no repeat, through races, refusals and a crash."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from threading import Event

import pytest

from tests.support.api import Api, Refused, race
from tests.support.harness import TIMEOUT_SECONDS
from tests.support.invoicing import issue, line, listed, numbers, open_accounts


@pytest.fixture
def api(api):
    return open_accounts(api)


def test_invoices_that_race_with_refused_ones_on_two_servers_leave_no_gap(both):
    api = both[0]
    api.open("frozen", "revenue")
    api.FreezeAccount(account="frozen", reason="under review")
    api.open("thin", min_balance="0")
    # The handler refuses the first of these. The writer refuses the rest, between valid invoices.
    bad = [line("-1"), *(line(revenue_account=name) for name in ("nowhere", "frozen", "thin"))]
    lines = [bad[n // 6 % 4] if n % 3 == 0 else line("1") for n in range(150)]
    results = race([partial(issue, both[n % 2], each) for n, each in enumerate(lines)])
    assert [isinstance(result, Refused) for result in results] == [n % 3 == 0 for n in range(150)]
    issued = [result for result in results if not isinstance(result, Refused)]
    assert sorted(numbers(issued)) == numbers(listed(api, page_size=30)) == list(range(1, 101))
    assert api.balance("debtors") == "100.00"
    assert api.findings() == []


def test_numbers_have_no_gap_or_repeat_across_a_kill(start_server):
    server = start_server()
    api, busy = open_accounts(Api(server.address, "books").set_up()), Event()

    def attempt(n):
        try:
            invoice = issue(api, line("1"), idempotency_key=f"order-{n}")
        except Refused:
            return None
        if invoice.number >= 20:
            busy.set()
        return invoice

    with ThreadPoolExecutor(16) as pool:
        attempts = pool.map(attempt, range(200))
        assert busy.wait(TIMEOUT_SECONDS)
        server.kill()
        before = list(attempts)
    assert None in before
    api = Api(server.start().address, "books")
    after = race([partial(attempt, n) for n in range(200)])
    assert all(old in (None, new) for old, new in zip(before, after, strict=True))
    assert sorted(numbers(after)) == list(range(1, 201))
    assert api.balance("debtors") == "200.00"
    assert api.findings() == []
