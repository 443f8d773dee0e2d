"""The clock, which does not jump here. One ledger was a year ahead before the soak began."""

from tests.soak.caller import expecting
from tests.soak.work import operation
from tests.support.clocks import post_ahead


def take_a_wrong_time_and_correct_it(api):
    """All later work on this ledger then has a record time that is not its true time."""
    post_ahead(api.site.replicas[0], api.ledger, debit="USD:bank", credit="USD:sales")
    api.CorrectClock(reason="the time server was wrong")


@operation()
def find_nothing_to_accept_or_correct(api):
    assert api.AcceptClock(reason="to be sure").replayed
    with expecting("CLOCK_NOT_AHEAD"):
        api.CorrectClock(reason="to be sure")
