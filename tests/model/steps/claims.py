"""Steps of refunds and disputes."""

from tests.model.allocation import take_in_order
from tests.model.books import NOW, Posting, opposite
from tests.model.flows import Claim, shortfalls
from tests.model.history import AUTOMATIC_LIMIT, cents, overriding, text
from tests.model.steps.payments import any_payment, check_payment
from tests.support.paying import state

STEPS = {
    ("refund", "INITIATED"): {"ApproveRefund": "APPROVED", "RejectRefund": "REJECTED"},
    ("refund", "APPROVED"): {"ProcessRefund": "PROCESSING", "CancelRefund": "CANCELLED"},
    ("refund", "PROCESSING"): {"CompleteRefund": "REFUNDED", "FailRefund": "FAILED"},
    ("refund", "FAILED"): {"RetryRefund": "PROCESSING"},
    ("dispute", "OPENED"): {"LoseDispute": "LOST", "ReviewDispute": "UNDER_REVIEW"},
    ("dispute", "UNDER_REVIEW"): {"LoseDispute": "LOST", "WinDispute": "WON"},
    ("dispute", "LOST"): {"WinDispute": "WON"},
}
"""The RPCs that each state allows, the likelier first, and the state that each leads to."""


def _new_claim(history, noun, even_if_refunded=False):
    """Returns a claim with its request and the reasons to refuse it, or None to skip the step."""
    payment = any_payment(history, "SETTLED", "PARTIALLY_SETTLED")
    if not payment or not payment.captured:
        return None
    # The API does not say which source gets back what it has already been refunded.
    even_if_refunded &= not payment.has_sources
    left = payment.refundable(even_if_refunded)
    if not left and history.sometimes(0.7):
        return None
    amount = max(history.chance.choice([left // 4] * 3 + [left // 2, left, left + 1]), 1)
    if even_if_refunded and history.sometimes(0.7):
        amount = max(left, 1)
    shares = list(payment.shares_left(even_if_refunded and amount > payment.refundable()).items())
    history.chance.shuffle(shares)
    splits = {name: part for name, part in take_in_order(shares, amount).items() if part}
    claim = Claim(noun, payment, splits, payment.credits_for(amount), {})
    claim.reference = history.new_reference() if history.sometimes(0.5) else ""
    fields = {"payment_id": payment.id, "amount": text(amount), "reason": "faulty", "actor": "ana"}
    fields["gateway_reference"] = claim.reference
    if even_if_refunded:
        fields["even_if_refunded"] = True
    if history.sometimes(0.4):
        fields["draw_on"], claim.draws = "reserve", True
        claim.drawn = shortfalls(history.books, splits, noun)
    refusals = {"EXCEEDS_CAPTURE"} if amount > left else set()
    if len(shares) > 1 and not refusals:
        fields["splits"] = [{"account": name, "amount": text(n)} for name, n in splits.items()]
    return claim, fields, refusals


def _perhaps(claim):
    """The API does not say how a payment that was sent back refuses a claim."""
    return {"INVALID_TRANSITION"} if claim.payment.returned else set()


def _add(history, claim, shown, first_state):
    assert {split.account: cents(split.amount) for split in shown.splits} == claim.splits
    assert cents(shown.drawn) == sum(claim.drawn.values())
    history.reach(f"a {claim.noun} draws on the reserve", cents(shown.drawn))
    history.reach("the reserve pays only a part", 0 < cents(shown.drawn) < claim.amount)
    history.reach("a claim for several sources", sum(map(bool, claim.credits.values())) > 1)
    history.reach("a claim while the rest is held", claim.payment.held.total())
    claim.id = shown.id
    claim.payment.claims.append(claim)
    history.books.flows.append(claim)
    _arrive(history, claim, shown, first_state)


def _arrive(history, claim, shown, new_state):
    claim.state = new_state
    assert state(shown) == new_state
    history.reach(f"a {claim.noun} is {new_state}")
    check_payment(history, claim.payment)


def _post(history, claim, transaction_id, legs, time):
    time = claim.payment.date_to_go_back(time) if claim.state != "LOST" else time or claim.loss_time
    claim.loss_time = time if time and time > NOW else None
    history.record_by_id(transaction_id, legs, time, claim.reference or claim.payment.reference)


def _leave_the_splits_to_the_server(history, fields):
    """Sometimes drops the splits from a request, where they cannot change its outcome."""
    is_plain = not any(account.closed for account in history.books.accounts.values())
    if "splits" in fields and "draw_on" not in fields and is_plain and history.sometimes(0.6):
        del fields["splits"]


def _adopt_default_splits(history, claim, fields, shown):
    """Checks that the splits add up, and that no account gives back more than it has left.

    Only a dispute over money that was refunded may take more.
    """
    if "splits" not in fields:
        is_excess = claim.amount > claim.payment.refundable()
        left = claim.payment.received if is_excess else claim.payment.shares_left()
        claim.splits = {split.account: cents(split.amount) for split in shown.splits}
        assert claim.amount == cents(fields["amount"])
        assert all(part <= left[name] for name, part in claim.splits.items())
        history.reach("default splits", len(claim.splits) > 1)


def request_a_refund(history):
    if not (new := _new_claim(history, "refund")):
        return
    claim, fields, refusals = new
    claim.concurrent = fields["concurrent"] = history.sometimes(0.6)
    is_second = claim.payment.has_a_refund_in_flight
    if is_second and not claim.concurrent:
        refusals.add("INVALID_TRANSITION")
    refusals |= history.books.refusals_of_state(claim.legs) & {"ACCOUNT_CLOSED"}
    _leave_the_splits_to_the_server(history, fields)
    if reply := history.call("RequestRefund", refusals, perhaps=_perhaps(claim), **fields):
        history.reach("concurrent refunds", is_second)
        _adopt_default_splits(history, claim, fields, reply.refund)
        _add(history, claim, reply.refund, "INITIATED")


def refund_at_once(history):
    if not (new := _new_claim(history, "refund")):
        return
    claim, fields, refusals = new
    claim.automatic, override, time = True, history.sometimes(0.2), history.any_time()
    earlier = sum(refund.amount for refund in claim.payment.refunds if refund.automatic)
    if earlier + cents(fields["amount"]) > AUTOMATIC_LIMIT:
        refusals.add("APPROVAL_REQUIRED")
    refusals |= history.books.refusals(Posting(claim.legs), override=override)
    fields |= {"effective_time": time, **overriding(override)}
    if reply := history.call("RefundPayment", refusals, perhaps=_perhaps(claim), **fields):
        assert reply.refund.automatic
        history.reach("an overridden refund", history.books.refusals(Posting(claim.legs)))
        history.reach("a refund at once beside another", claim.payment.has_a_refund_in_flight)
        _post(history, claim, reply.refund.transaction_id, claim.legs, time)
        _add(history, claim, reply.refund, "REFUNDED")


def open_a_dispute(history):
    if not (new := _new_claim(history, "dispute", even_if_refunded=history.sometimes(0.5))):
        return
    claim, fields, refusals = new
    _leave_the_splits_to_the_server(history, fields)
    if reply := history.call("OpenDispute", refusals, perhaps=_perhaps(claim), **fields):
        _adopt_default_splits(history, claim, fields, reply.dispute)
        history.reach("a dispute of refunded money", claim.amount > claim.payment.refundable())
        history.books.reopen(claim.legs)
        _add(history, claim, reply.dispute, "OPENED")


def _refusals_of_a_retry(claim):
    payment, refusals = claim.payment, set()
    if not claim.concurrent and claim is not payment.refunds[-1]:
        refusals.add("REFUND_SUPERSEDED")
    left = payment.shares_left() + payment.payers_left()
    parts = [*claim.splits.items(), *claim.credits.items()]
    if claim.amount > payment.refundable() or any(part > left[name] for name, part in parts):
        refusals.add("EXCEEDS_CAPTURE")
    return refusals


def _check_breaches(history, shown, legs):
    """A breach is an account that the posting lowered, and that is below its minimum."""
    books, expected = history.books, {}
    for name, debit in legs.items():
        account = books.accounts[name]
        if account.minimum is not None and account.debit_sign * debit < 0:
            expected[name] = max(account.minimum - books.available(name), 0)
    breaches = {each.account: cents(each.shortfall) for each in shown.breaches}
    assert {name: breaches.get(name, 0) for name in expected} == expected
    history.reach("a breach", breaches)


def _take_a_step(history, claim):
    ways = STEPS[claim.noun, claim.state]
    rpc = list(ways)[-1 if history.sometimes(0.3) else 0]
    fields, refusals, legs = {f"{claim.noun}_id": claim.id, "actor": "ben"}, set(), None
    drawn_before = claim.drawn
    if rpc in ("ProcessRefund", "RetryRefund"):
        if history.sometimes(0.2):
            fields["draw_on"] = "reserve"
        if claim.draws or "draw_on" in fields:
            claim.drawn = shortfalls(history.books, claim.splits)
        refusals = history.books.refusals(Posting(claim.legs))
    if rpc == "RetryRefund":
        refusals |= _refusals_of_a_retry(claim)
    if rpc in ("CompleteRefund", "LoseDispute"):
        legs = claim.legs
    if claim.state == "LOST" and history.sometimes(0.8):
        legs, fields["after_loss"] = opposite(claim.legs), True
    elif claim.state == "LOST":
        refusals.add("INVALID_TRANSITION")
    if legs:
        fields["effective_time"] = history.any_time()
    perhaps = _perhaps(claim) if rpc == "RetryRefund" else ()
    if not (reply := history.call(rpc, refusals, perhaps=perhaps, **fields)):
        claim.drawn = drawn_before
        return
    shown, is_recovery = getattr(reply, claim.noun), "after_loss" in fields
    claim.draws |= "draw_on" in fields
    assert cents(shown.drawn) == sum(claim.drawn.values())
    if legs:
        id = shown.recovery_transaction_id if is_recovery else shown.transaction_id
        _post(history, claim, id, legs, fields["effective_time"])
        history.books.reopen(legs)
    history.reach("a win after a loss", is_recovery)
    _arrive(history, claim, shown, ways[rpc])
    if legs and claim.noun == "dispute":
        _check_breaches(history, shown, legs)


def take_steps(history):
    claims = [flow for flow in history.books.flows if isinstance(flow, Claim)]
    if unfinished := [claim for claim in claims if (claim.noun, claim.state) in STEPS]:
        claim = history.chance.choice(unfinished[-4:])
        for _ in range(history.chance.randint(1, 4)):
            if (claim.noun, claim.state) in STEPS:
                _take_a_step(history, claim)
