"""Every action on a dispute in every state."""

import pytest

from tests.support.paying import DISPUTE_PATHS
from tests.support.paying_in_memory import change_dispute, dispute_in, refused_in_state, settled

# This is written independently of the service's table. Any other action must be refused.
NEXT_STATES = {
    "OPENED": {"review": "UNDER_REVIEW", "win": "WON", "lose": "LOST"},
    "UNDER_REVIEW": {"win": "WON", "lose": "LOST"},
}


@pytest.mark.parametrize("state", DISPUTE_PATHS)
def test_each_action_leads_to_the_next_state_or_is_refused(ledger, state):
    payment = settled(ledger, debit="cash")
    for action in ["review", "win", "lose"]:
        dispute = dispute_in(ledger, state, payment)
        if expected := NEXT_STATES.get(state, {}).get(action):
            assert change_dispute(ledger, dispute, action).state.name == expected
        else:
            with refused_in_state(state):
                change_dispute(ledger, dispute, action)
