"""Each line of the refunds' `EFFECTS` table, against figures that are written out in full."""

from typing import NamedTuple

import pytest

from counterfoil_service.domain.accounts.accounts import find_account, posted_balance
from counterfoil_service.domain.accounts.holds import holds_at
from counterfoil_service.features.refunds.model import EFFECTS
from tests.support.paying_in_memory import change_refund, current, refund_in, refundable_shares


class Figures(NamedTuple):
    totals: tuple
    """What of the payment is refundable, is being refunded, and has been refunded."""
    shares: tuple
    """What bob and income could still give back."""
    held: tuple
    """The funds held on alice, bob and income."""
    in_flight: tuple
    """How many unfinished refunds keep alice, bob and income from closing."""
    balances: tuple
    """The posted balances of alice, bob and income."""


# The refund is of 30 dollars, of which bob gives back 27 and income 3.
# fmt: off
#                   totals        shares    held        in flight  balances
UNTOUCHED = Figures((100, 0, 0),  (90, 10), (0, 0, 0),  (0, 0, 0), (400, 90, 10))
CLAIMED   = Figures((70, 30, 0),  (63, 7),  (0, 0, 0),  (1, 1, 1), (400, 90, 10))
HELD      = Figures((70, 30, 0),  (63, 7),  (0, 27, 3), (1, 1, 1), (400, 90, 10))
RETURNED  = Figures((70, 0, 30),  (63, 7),  (0, 0, 0),  (0, 0, 0), (430, 63, 7))
# fmt: on

AFTER = {
    "request": CLAIMED,
    "approve": CLAIMED,
    "reject": UNTOUCHED,
    "cancel": UNTOUCHED,
    "process": HELD,
    "complete": RETURNED,
    "fail": UNTOUCHED,
    "retry": HELD,
}

PATHS = [
    "request reject",
    "request cancel",
    "request approve reject",
    "request approve cancel",
    "request approve process complete",
    "request approve process fail retry fail retry complete",
]


def figures(ledger, payment):
    row = current(ledger, payment)
    accounts = [ledger.read(find_account, name) for name in ("alice", "bob", "income")]
    holds = [ledger.read(holds_at, account.id, ledger.now) for account in accounts]
    return Figures(
        totals=dollars([row.refundable, row.refunding, row.refunded]),
        shares=dollars(refundable_shares(ledger, payment).values()),
        held=dollars(each.held for each in holds),
        in_flight=tuple(each.in_flight for each in holds),
        balances=dollars(ledger.read(posted_balance, account) for account in accounts),
    )


def dollars(amounts):
    return tuple(cents / 100 for cents in amounts)


@pytest.mark.parametrize("path", PATHS)
def test_each_step_leaves_the_expected_figures(ledger, payment, path):
    assert figures(ledger, payment) == UNTOUCHED
    for action in path.split():
        if action == "request":
            refund = refund_in(ledger, "INITIATED", payment, "30")
        else:
            change_refund(ledger, refund, action)
        assert figures(ledger, payment) == AFTER[action], f"after {action}"


def test_a_second_refund_adds_to_the_figures_of_the_first(ledger, payment):
    refund_in(ledger, "REFUNDED", payment, "30")
    second = refund_in(ledger, "PROCESSING", payment, "20")
    held = Figures((50, 20, 30), (45, 5), (0, 18, 2), (1, 1, 1), (430, 63, 7))
    assert figures(ledger, payment) == held
    change_refund(ledger, second, "fail")
    assert figures(ledger, payment) == RETURNED
    change_refund(ledger, second, "retry")
    change_refund(ledger, second, "complete")
    returned = Figures((50, 0, 50), (45, 5), (0, 0, 0), (0, 0, 0), (450, 45, 5))
    assert figures(ledger, payment) == returned


def test_the_paths_take_every_line_of_the_table():
    assert {action for path in PATHS for action in path.split()} == {*EFFECTS, "approve"}
