"""Trying a rule on past transactions."""

from tests.support import paying
from tests.support.api import transfer
from tests.support.ruling import criteria


def test_a_draft_is_tried_on_the_past_as_if_its_denials_had_not_posted(api):
    api.post("cash", "alice", "1000")
    batch = [transfer("cash", "income", "1") for _ in range(250)]
    api.post("alice", "bob", "80")
    api.PostTransactions(transactions=batch)
    over = paying.settled(api, "50").transaction_id
    middle = api.post("alice", "bob", "20")
    last = api.post("alice", "bob", "0.01")
    limit = {"amount": "100", "currency": "USD", "window_seconds": 600, "accounts": ["alice"]}
    api.CreateRule(rule="r", criteria=criteria("max_total", **limit))
    head = api.head()

    trial = api.TryRule(rule="r")
    assert [each.transaction_id for each in trial.denials] == [over, last.id]
    assert (trial.transactions_tried, trial.denials_truncated) == (255, False)
    assert "130.00 USD" in trial.denials[0].message
    short = api.TryRule(rule="r", max_denials=1)
    assert (len(short.denials), short.transactions_tried, short.denials_truncated) == (1, 254, True)
    period = api.TryRule(rule="r", start_time=middle.record_time, end_time=last.record_time)
    assert [each.transaction_id for each in period.denials] == [middle.id]
    assert api.head() == head
