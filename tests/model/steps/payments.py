"""Steps that hold, adjust, capture, fail and return payments."""

from collections import Counter
from datetime import timedelta

from tests.model.allocation import Destination, Source, draw, draw_all, take_in_order
from tests.model.books import NOW, Posting, add_legs, opposite
from tests.model.flows import ENDED, HOLDING, IN_FLIGHT, POSTED, Payment
from tests.model.history import cents, overriding, source_fields, text
from tests.support.paying import state

AT_ONCE = timedelta(microseconds=1)
"""A hold with this `ttl` has expired before the next call."""
FEES = [None, None, Destination("income", "2.9", 30), Destination("income", "10")]


def any_payment(history, *states):
    """Returns a payment, nearly always in one of these states, or None if there is none."""
    every = [flow for flow in history.books.flows if isinstance(flow, Payment)]
    fitting = every if history.sometimes(0.1) else [each for each in every if each.state in states]
    return history.chance.choice(fitting[-4:]) if fitting else None


def check_payment(history, payment):
    reply = history.api().GetPayment(payment_id=payment.id)
    shown = reply.payment
    if payment.has_a_refund_in_flight:
        assert state(shown) in ("REFUND_INITIATED", "REFUND_PROCESSING")
    elif not payment.refunds or payment.returned:
        assert state(shown) == payment.state
    expected = {
        "amount": payment.amount,
        "held": payment.held.total(),
        "captured": payment.captured,
        "capture_limit": payment.capture_limit,
        "refundable": payment.refundable(),
        "refunded": payment.total("refund", POSTED),
        "disputed": payment.total("dispute", IN_FLIGHT),
        "charged_back": payment.total("dispute", POSTED),
        "returned": sum(debit for debit in payment.returned.values() if debit > 0),
    }
    assert {name: cents(getattr(shown, name)) for name in expected} == expected
    parts = [(name, payment.held[name], payment.paid[name]) for name in payment.payers]
    shown_parts = [(e.account, cents(e.held), cents(e.captured)) for e in shown.sources]
    assert shown_parts == (parts if payment.has_sources else [])
    assert {share.account: cents(share.captured) for share in reply.shares} == +payment.received
    history.reach(f"a payment is {state(shown)}")
    return reply


def _with_reference(history, reference):
    flows = history.books.flows
    return [flow for flow in flows if isinstance(flow, Payment) and flow.reference == reference]


def _is_taken(history, payment):
    """Returns whether another payment has this one's gateway reference, and has not ended."""
    others = _with_reference(history, payment.reference) if payment.reference else []
    return any(each is not payment and each.state not in ENDED for each in others)


def _named(history, payment):
    """Returns the field that names a payment: its id or, where that is enough, its reference."""
    is_alone = payment.reference and _with_reference(history, payment.reference) == [payment]
    if is_alone and history.sometimes(0.5):
        history.reach("a payment is named by its reference")
        return {"gateway_reference": payment.reference}
    return {"payment_id": payment.id}


def _hold_more(history, payment, amount, override):
    """Returns what each source would add to the hold, and the reasons to refuse that."""
    books = history.books
    if payment.has_sources:
        used = payment.held + payment.paid
        sources = [
            Source(name, None if up_to is None else up_to - used[name])
            for name, up_to in payment.sources
        ]
        given = draw(books, sources, amount, override)
    else:
        sources, given = payment.sources, {payment.payers[0]: amount}
    legs = add_legs(*given.items(), (payment.credit, -amount))
    refusals = books.refusals(Posting(legs), override=override)
    if sum(given.values()) < amount:
        refusals.add("INSUFFICIENT_FUNDS")
    if sum(source.cap for source in sources) < amount:
        refusals.add("INVALID_ALLOCATION")
    history.reach("an overridden hold", not refusals and books.refusals(Posting(legs)))
    return given, refusals


def _refusals_of_idle_sources(history, payment):
    """The API does not say whether a source that gives nothing may be frozen or closed."""
    return history.books.refusals_of_state(dict.fromkeys(payment.payers, 1))


def _divide(history, payment, amount):
    """Returns the fields that split a capture, who receives what, and the reasons to refuse it."""
    if not (fee := history.chance.choice(FEES)):
        return {}, {payment.credit: amount}, set()
    part = fee.part(amount)
    split = {"account": fee.account, "percent": fee.percent, "amount": text(fee.fixed or None)}
    refusals = history.books.refusals_of_state(add_legs((fee.account, -part)))
    if part > amount:
        refusals.add("INVALID_ALLOCATION")
    return {"splits": [split]}, {fee.account: part, payment.credit: amount - part}, refusals


def _capture(history, payment, shown, received, time, keep_open=False):
    """Takes the captured amount from the first source first."""
    limits = [(name, payment.held[name]) for name in payment.payers]
    taken = take_in_order(limits, sum(received.values()))
    legs = add_legs(*taken.items(), *opposite(received).items())
    history.record_by_id(shown.transaction_id, legs, time, payment.reference)
    history.reach("a capture from several sources", sum(map(bool, taken.values())) > 1)
    history.reach("a second capture", payment.captured)
    payment.future_captures += [time] if time and time > NOW else []
    payment.held.subtract(taken)
    payment.paid.update(taken)
    payment.received.update(received)
    if keep_open:
        payment.state = "PARTIALLY_SETTLED"
    else:
        payment.end_hold("SETTLED")


def _any_reference(history):
    """Returns none, a new one, one whose failure was reported, or that of an earlier payment."""
    if history.reported_failures and history.sometimes(0.6):
        return history.reported_failures[-1]
    if history.sometimes(0.15) and (earlier := any_payment(history, *HOLDING, *ENDED)):
        return "" if earlier.reference.startswith("early") else earlier.reference
    return history.new_reference() if history.sometimes(0.7) else ""


def _new_payment(history):
    """Returns a payment, and the fields that say where its money comes from and goes to."""
    credit = history.chance.choice(["bob", "bob", "bob", "shop", "till"])
    payers = [name for name in ("promo", "alice", "shop") if name != credit]
    payment = Payment([], credit, history.amount(), has_sources=history.sometimes(0.4))
    if payment.has_sources:
        payment.sources = history.any_sources(payers)
        fields = {"sources": source_fields(payment.sources)}
    else:
        payment.sources = [Source(history.chance.choice([*payers, "alice", "cash"]))]
        fields = {"debit_account": payment.payers[0]}
    payment.reference = _any_reference(history)
    return payment, fields | {"credit_account": credit, "gateway_reference": payment.reference}


def create(history):
    books, (payment, fields) = history.books, _new_payment(history)
    kind = history.chance.choice(["hold", "hold", "hold", "settle", "settle", "expire"])
    was_reported = payment.reference in history.reported_failures
    takes_all = not was_reported and "cash" not in payment.payers and history.sometimes(0.12)
    override = not takes_all and history.sometimes(0.15)
    if takes_all:
        given = draw_all(books, payment.sources)
        payment.amount = sum(given.values())
        legs = add_legs(*given.items(), (payment.credit, -payment.amount))
        refusals = books.refusals(Posting(legs)) if legs else {"INSUFFICIENT_FUNDS"}
        fields["all_available"] = True
    else:
        given, refusals = _hold_more(history, payment, payment.amount, override)
        payment.capture_limit = payment.amount + 100 if history.sometimes(0.4) else 0
        fields |= {"amount": text(payment.amount), **overriding(override)}
        fields["capture_limit"] = text(payment.capture_limit or None)
    perhaps = _refusals_of_idle_sources(history, payment)
    if kind == "settle":
        splits, received, more = _divide(history, payment, payment.amount)
        fields |= {"settle": True, "effective_time": history.any_time(), **splits}
        refusals |= more
    else:
        fields["ttl"] = AT_ONCE if kind == "expire" else timedelta(days=1)
    if is_failed := was_reported and kind != "settle":
        refusals, perhaps = set(), (refusals | perhaps) - {"INSUFFICIENT_FUNDS"}
    if _is_taken(history, payment):
        refusals.add("GATEWAY_REFERENCE_USED")
    if not (reply := history.call("CreatePayment", refusals, perhaps=perhaps, **fields)):
        return
    payment.id, payment.held = reply.payment.id, Counter(given)
    books.flows.append(payment)
    if was_reported:
        history.reported_failures.remove(payment.reference)
        history.reach("a payment is created after its failure", is_failed)
    history.reach("a payment of all that is available", takes_all)
    if kind == "settle":
        _capture(history, payment, reply.payment, received, fields["effective_time"])
    elif is_failed or kind == "expire":
        payment.end_hold("FAILED" if is_failed else "EXPIRED")
    elif history.sometimes(0.8):
        history.call("ProcessPayment", **_named(history, payment))
        payment.state = "PROCESSING"
    check_payment(history, payment)


def adjust(history):
    if not (payment := any_payment(history, *HOLDING)):
        return
    held, override = payment.held.total(), history.sometimes(0.15)
    totals = [payment.amount + history.amount(), payment.captured + max(held // 2, 1), None]
    total = history.chance.choice(totals + [payment.captured] * bool(payment.captured))
    if total and payment.capture_limit:
        total = min(total, payment.capture_limit)
    more = total - payment.amount if total else 0
    given, refusals = _hold_more(history, payment, more, override) if more > 0 else ({}, set())
    if payment.state not in HOLDING:
        refusals = {"INVALID_TRANSITION"}
    expires = total is None and history.sometimes(0.5)
    ttl = AT_ONCE if expires else timedelta(days=2) if total is None else None
    perhaps = _refusals_of_idle_sources(history, payment) if more > 0 else ()
    fields = {**_named(history, payment), "amount": text(total), "ttl": ttl, **overriding(override)}
    if not history.call("AdjustPayment", refusals, perhaps=perhaps, **fields):
        return
    payment.amount += more
    payment.held.update(given)
    payment.release(max(-more, 0))
    history.reach("a raised hold", more > 0)
    history.reach("a lowered hold", more < 0)
    history.reach("the rest of a hold expires", expires and payment.captured)
    history.reach("an adjustment releases the rest", not payment.held.total())
    if expires or not payment.held.total():
        payment.end_hold("EXPIRED" if expires else "SETTLED")
    check_payment(history, payment)


def settle(history, late=False):
    states = ["INITIATED", *ENDED] if late else ["PROCESSING", "PARTIALLY_SETTLED"]
    if not (payment := any_payment(history, *states)):
        return
    has_ended = payment.state in ENDED or (late and payment.rest_has_ended)
    override = history.sometimes(0.2)
    usual = payment.amount - payment.captured if has_ended else payment.held.total()
    part = max(usual // 3, 1)
    asked = history.chance.choice([None, part, part, usual + 40, usual + 101])
    amount = asked or usual
    keep_open = amount < usual and not has_ended and history.sometimes(0.8)
    unheld = amount - payment.held.total()
    given, refusals = _hold_more(history, payment, unheld, override) if unheld > 0 else ({}, set())
    splits, received, more = _divide(history, payment, amount)
    refusals |= more
    if payment.captured + amount > (payment.capture_limit or payment.amount):
        refusals.add("EXCEEDS_HOLD")
    if has_ended and _is_taken(history, payment):
        refusals.add("GATEWAY_REFERENCE_USED")
    if payment.state not in ["PROCESSING", "PARTIALLY_SETTLED", *states] and not (
        late and has_ended
    ):
        refusals.add("INVALID_TRANSITION")
    time = history.any_time()
    reply = history.call(
        "SettlePayment",
        refusals,
        perhaps=_refusals_of_idle_sources(history, payment) if unheld > 0 else (),
        amount=text(asked),
        keep_open=keep_open,
        late=late,
        effective_time=time,
        **_named(history, payment),
        **splits,
        **overriding(override),
    )
    if reply:
        history.reach(f"a late capture of a payment that is {payment.state}", late)
        history.reach("a capture above the hold", amount > usual)
        # A hold that has ended is placed again, for just the captured amount.
        payment.amount = max(0 if has_ended else payment.amount, payment.captured + amount)
        payment.held.update(given)
        _capture(history, payment, reply.payment, received, time, keep_open)
        check_payment(history, payment)


def settle_late(history):
    settle(history, late=True)


def fail(history):
    if not (payment := any_payment(history, *HOLDING)):
        return
    refusals = ["INVALID_TRANSITION"] * (payment.state not in HOLDING)
    if history.call("FailPayment", refusals, **_named(history, payment)):
        history.reach("a failure releases the rest", payment.captured)
        payment.end_hold("FAILED")
        check_payment(history, payment)


def fail_before_the_payment(history):
    reference = f"early_{history.new_reference()}"
    shown = history.call("FailPayment", gateway_reference=reference).payment
    assert (shown.id, state(shown), cents(shown.amount)) == ("", "FAILED", 0)
    history.reported_failures.append(reference)


def send_back(history):
    if not (payment := any_payment(history, "SETTLED")):
        return
    shares = payment.shares_left()
    if payment.refundable() and min(shares.values()) < 0:
        return  # The API does not say who pays once an account has given back more than it got.
    legs = add_legs(*shares.items(), *opposite(payment.payers_left()).items())
    refusals = set() if payment.refundable() else {"EXCEEDS_CAPTURE", "INVALID_TRANSITION"}
    if payment.returned:
        refusals.add("INVALID_TRANSITION")
    is_busy = payment.state in HOLDING or any(each.state in IN_FLIGHT for each in payment.claims)
    time = history.any_time()
    fields = {**_named(history, payment), "reason": "sent back", "effective_time": time}
    if history.call("ReturnPayment", refusals, perhaps=["INVALID_TRANSITION"] * is_busy, **fields):
        history.reach(
            "a return that a posting could not make", history.books.refusals(Posting(legs))
        )
        history.reach("a return of what claims leave", payment.refundable() < payment.captured)
        history.books.reopen(legs)
        payment.rest_has_ended |= bool(payment.held.total())
        payment.held.clear()
        payment.state, payment.returned = "RETURNED", legs
        steps = check_payment(history, payment).history
        (step,) = [each for each in steps if each.action == "return"]
        history.record_by_id(
            step.transaction_id, legs, payment.date_to_go_back(time), payment.reference
        )
