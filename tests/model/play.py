"""Plays a seeded history, and compares every account with the model after each step."""

from tests.model.flows import Payment
from tests.model.history import AUTOMATIC_LIMIT, History, text
from tests.model.steps import accounts, claims, payments, postings, transfers

POSTINGS = {
    accounts.update: 2,
    accounts.freeze: 1,
    accounts.close: 3,
    accounts.lift_restrictions: 5,
    accounts.read_the_past: 1,
    postings.fund: 6,
    postings.post: 12,
    postings.post_to_the_same_account: 1,
    postings.use_a_key_again: 1,
    postings.validate_a_batch: 1,
    postings.allocate: 9,
    postings.reverse: 3,
    postings.correct: 2,
    payments.create: 2,
    transfers.transfer: 3,
}
PAYMENTS = {
    accounts.update: 1,
    accounts.freeze: 1,
    accounts.close: 1,
    accounts.lift_restrictions: 3,
    postings.fund: 4,
    postings.post: 3,
    payments.create: 12,
    payments.adjust: 7,
    payments.settle: 9,
    payments.settle_late: 4,
    payments.fail: 2,
    payments.fail_before_the_payment: 1,
    payments.send_back: 2,
    claims.request_a_refund: 7,
    claims.refund_at_once: 6,
    claims.open_a_dispute: 4,
    claims.take_steps: 9,
    transfers.transfer: 1,
}
"""With `POSTINGS`, the steps of one kind of history, and how likely each is."""


def play(addresses, weights, seed, length, reached):
    history = History(addresses, seed, reached)
    try:
        limit = {"currency": "USD", "up_to": text(AUTOMATIC_LIMIT)}
        history.call("SetRefundPolicy", policy={"automatic": [limit]})
        while len(history.books.postings) < 4:
            postings.fund(history)
        for step in history.chance.choices(list(weights), list(weights.values()), k=length):
            calls = len(history.calls)
            step(history)
            if len(history.calls) > calls:  # A step makes no call if it finds nothing to work on.
                history.home.check_accounts(history.api())
        for flow in history.books.flows:
            if isinstance(flow, Payment):
                payments.check_payment(history, flow)
        for ledger in (history.home, history.abroad):
            assert history.api(ledger).findings() == []
    except Exception as error:
        error.add_note("\n".join([f"The calls of the history with seed {seed}:", *history.calls]))
        raise
