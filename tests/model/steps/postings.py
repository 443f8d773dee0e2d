"""Steps that post, allocate, reverse and correct."""

from functools import partial

from tests.model.allocation import Destination, divisions, draw, draw_all
from tests.model.books import NOW, Posting, add_legs, opposite
from tests.model.history import (
    FUTURE,
    cents,
    entries_for,
    legs_of,
    overriding,
    since,
    source_fields,
    text,
)

DESTINATIONS = [
    [Destination("bob")],
    [Destination("income", "2.9", 30), Destination("bob")],
    [Destination("till"), Destination("income", "12.5"), Destination("reserve", "0")],
    [Destination("income", "50"), Destination("bob", "50"), Destination("reserve")],
    [Destination("income", "33.3"), Destination("bob", "33.3"), Destination("reserve", "33.4")],
    [Destination("income", fixed=100), Destination("bob", fixed=100)],
]


def _check_that_nothing_was_posted(history, head):
    """The server may have recorded an expired hold in the meantime."""
    records = history.api().ListRecords(after_position=head).records
    assert all('"kind":"payment_expired"' in record.content for record in records)


def _validate_and_call(history, rpc, refusals, perhaps=(), **fields):
    """Sometimes validates the request first. The real call must then give the same answer."""
    call = partial(history.call, rpc, refusals, perhaps=perhaps, **fields)
    if not history.sometimes(0.3):
        return call()
    head = history.api().head().position
    trial, foreseen = call(validate_only=True), history.last_refusal
    _check_that_nothing_was_posted(history, head)
    reply = call()
    assert history.last_refusal == foreseen
    if reply:
        assert (trial.transaction.id, trial.transaction.position) == ("", 0)
        assert trial.transaction.entries == reply.transaction.entries
        assert trial.balances == reply.balances
    history.reach(f"{rpc} validated and {'posted' if reply else 'refused'}")
    return reply


def _record(history, reply, legs, time, return_balances):
    history.home.record(reply.transaction, legs, time)
    history.reversible.append((reply.transaction, legs, time))
    assert set(reply.balances) == set(legs if return_balances else [])
    for name, balance in reply.balances.items():
        history.home.check_balance(name, balance)
        history.reach("balances in a reply")
        history.reach("a reply with scheduled money", cents(balance.scheduled))


def fund(history):
    name = history.chance.choice(["promo", "alice", "alice", "bob", "reserve", "till"])
    amount = history.amount() * (-2 if name == "till" else 2)
    post(history, {"cash": amount, name: -amount})


def post(history, legs=None):
    books, legs = history.books, legs or history.any_legs()
    time, override = history.any_time(), history.sometimes(0.1)
    posting = Posting(legs, time or NOW)
    refusals = books.refusals(posting, override=override)
    fields = {"entries": entries_for(legs), "effective_time": time, **overriding(override)}
    name, _ = legs
    if history.sometimes(0.7 if books.held(name) else 0.1):
        available, held = books.available(name), books.held(name)
        expected = history.chance.choice([available, available + held, books.balance(name)])
        fields["expected_available"] = {name: text(expected)}
        if expected != available:
            refusals.add("AVAILABLE_MISMATCH")
        history.reach("expected_available is met", not refusals)
        history.reach("expected_available notices a hold", held and expected == available + held)
    is_overdraft = "INSUFFICIENT_FUNDS" in books.refusals(posting)
    is_short_today = "INSUFFICIENT_FUNDS" in books.refusals(Posting(legs))
    fields["return_balances"] = history.sometimes(0.5)
    fields["metadata"] = {"order": history.new_reference()}
    fields["idempotency_key"] = key = history.new_reference()
    if reply := _validate_and_call(history, "PostTransaction", refusals, **fields):
        _record(history, reply, legs, time, fields["return_balances"])
        history.keys[key] = fields, reply.transaction
        history.reach("an overridden minimum", is_overdraft)
        history.reach("future money is spent from its date", is_short_today and not is_overdraft)
        history.reach(
            "a credit while debits are frozen", any(books.accounts[n].debits_frozen for n in legs)
        )
    elif refusals == {"INSUFFICIENT_FUNDS"} and books.accounts[name].debit_sign < 0 < legs[name]:
        needed = legs[name] + books.held(name) + (books.accounts[name].minimum or 0)
        history.reach("future money cannot be spent", books.balance(name) >= needed)
        history.reach("a later debit keeps its money", books.balance(name, NOW) >= needed)
    elif refusals == {"ACCOUNT_FROZEN"}:
        history.reach("a frozen debit", not any(books.accounts[n].frozen for n in legs))


def post_to_the_same_account(history):
    """The two entries cancel out, so the posting needs no funds."""
    name, amount = history.chance.choice(["alice", "till"]), history.amount()
    entries = entries_for({name: amount}) + entries_for({name: -amount})
    refusals = history.books.refusals_of_state({name: amount})
    if reply := history.call("PostTransaction", refusals, entries=entries):
        history.home.record(reply.transaction, {})


def use_a_key_again(history):
    if not history.keys:
        return
    fields, first = history.chance.choice(list(history.keys.values()))
    if history.sometimes(0.5):
        history.call("PostTransaction", ["IDEMPOTENCY_KEY_REUSED"], **fields, description="other")
        return
    reply = history.call("PostTransaction", **fields, validate_only=history.sometimes(0.5))
    assert (reply.replayed, reply.transaction) == (True, first)
    history.reach("a replay")


def validate_a_batch(history):
    """Each item sees the valid items before it."""
    books, items, expected = history.books, [], []
    head, count = history.api().head().position, len(books.postings)
    for _ in range(4):
        legs, time = history.any_legs(), history.any_time()
        key = history.new_reference()
        items.append({"idempotency_key": key, "entries": entries_for(legs), "effective_time": time})
        expected.append(books.refusals(Posting(legs, time or NOW)))
        if not expected[-1]:
            books.postings.append(Posting(legs, time or NOW))
    del books.postings[count:]
    results = history.call("PostTransactions", transactions=items, validate_only=True).results
    for result, refusals in zip(results, expected, strict=True):
        assert result.error.reason in (refusals or {""})
    _check_that_nothing_was_posted(history, head)


def allocate(history):
    books, time = history.books, history.any_time()
    amount = None if history.sometimes(0.25) else history.chance.choice([history.amount(), 1, 101])
    sources = history.any_sources(["promo", "alice", "shop"] + ["cash"] * bool(amount))
    destinations = history.chance.choice(DESTINATIONS)
    override = bool(amount) and history.sometimes(0.2)
    if amount:
        given = draw(books, sources, amount, override, since(time))
    else:
        given = draw_all(books, sources, since(time))
    total = amount or sum(given.values())
    ways = [add_legs(*given.items(), *opposite(w).items()) for w in divisions(destinations, total)]
    reasons = [books.refusals(Posting(legs, time or NOW), override=override) for legs in ways]
    refusals = set.intersection(*reasons) if ways else {"INVALID_ALLOCATION"}
    if sum(source.cap for source in sources) < total:
        refusals.add("INVALID_ALLOCATION")
    if not 0 < total <= sum(given.values()):
        refusals.add("INSUFFICIENT_FUNDS")
    reply = _validate_and_call(
        history,
        "PostAllocation",
        refusals,
        perhaps=set().union(*reasons),
        amount=text(amount),
        sources=source_fields(sources),
        destinations=[
            {"account": each.account, "percent": each.percent, "fixed": text(each.fixed or None)}
            for each in destinations
        ],
        effective_time=time,
        return_balances=True,
        **overriding(override),
    )
    if reply:
        legs = legs_of(reply.transaction)
        assert legs in ways
        assert len(reply.transaction.entries) == len(legs)
        history.reach("an overridden allocation", books.refusals(Posting(legs, time or NOW)))
        history.reach("an allocation of all that is available", not amount)
        history.reach("an allocation from several sources", sum(map(bool, given.values())) > 1)
        history.reach("a part of zero", any(each.account not in legs for each in destinations))
        history.reach("rounding gives way", sum(e.part(total) for e in destinations) > total)
        _record(history, reply, legs, time, return_balances=True)


def _any_original(history):
    """Prefers a transaction that is dated in the future, since there are fewer of them."""
    future = [each for each in history.reversible if each[2] in FUTURE]
    return history.chance.choice(
        future if future and history.sometimes(0.5) else history.reversible
    )


def reverse(history):
    if not history.reversible:
        return
    original, legs, original_time = chosen = _any_original(history)
    asked, override = history.any_time(), history.sometimes(0.2)
    time = asked or (original_time if original_time in FUTURE else None)
    refusals = history.books.refusals(Posting(opposite(legs), time or NOW), override=override)
    request = {"transaction_id": original.id, "reason": "a mistake", "effective_time": asked}
    if reply := history.call("Reverse", refusals, **request, override_min_balance=override):
        history.home.record(reply.transaction, opposite(legs), time)
        assert reply.transaction.metadata == original.metadata
        history.reversible.remove(chosen)
        history.reach("a reversal is dated with its original", time and not asked)
        history.reach("a reversal is dated now", not time)
        history.call("Reverse", ["ALREADY_REVERSED"], **request)


def correct(history):
    """The replacement has another amount, and the minimums apply to the net effect."""
    if not history.reversible:
        return
    original, legs, original_time = chosen = _any_original(history)
    time, factor = history.any_time(), history.chance.choice([1, 2])
    undone = max(time or NOW, original_time) if original_time in FUTURE else time
    replacement = {name: debit * factor for name, debit in legs.items()}
    both = Posting(opposite(legs), undone or NOW), Posting(replacement, time or NOW)
    reply = history.call(
        "Correct",
        history.books.refusals(*both),
        transaction_id=original.id,
        reason="a mistake",
        effective_time=time,
        entries=entries_for(replacement),
    )
    if reply:
        history.home.record(reply.reversal, opposite(legs), undone)
        history.home.record(reply.transaction, replacement, time)
        history.reversible.remove(chosen)
        history.reach("a correction leaves the reversal in the future", undone != time)
