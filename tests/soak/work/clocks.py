"""The clock. It never jumps in a soak, but one ledger starts with its time a year ahead."""

from tests.soak.caller import expecting
from tests.soak.work import operation
from tests.support.clocks import post_ahead


def take_a_wrong_time_and_correct_it(api):
    """After this, the ledger's new records have a record time that is not their true time."""
    post_ahead(api.site.replicas[0], api.ledger, debit="USD:bank", credit="USD:sales")
    api.CorrectClock(reason="the time server was wrong")


@operation()
def find_nothing_to_accept_or_correct(api):
    assert api.AcceptClock(reason="to be sure").replayed
    with expecting("CLOCK_NOT_AHEAD"):
        api.CorrectClock(reason="to be sure")
