"""Rules of every kind, which come into force and are retired while money is held and posted."""

from contextlib import ExitStack, contextmanager

from tests.soak.caller import expecting, tolerating
from tests.soak.work import operation
from tests.soak.work.allocations import any_destinations
from tests.soak.work.gateway_facts import refund_at_once, send_back
from tests.soak.work.holds import adjust, capture_a_part
from tests.soak.work.payments import held_payment, settle
from tests.soak.work.postings import any_posting
from tests.soak.work.refunds import refund
from tests.support.ruling import criteria


@contextmanager
def in_force(api, terms):
    version = {"rule": api.new_name(), "version": 1}
    api.CreateRule(rule=version["rule"], criteria=terms)
    api.ActivateRule(**version)
    try:
        yield version
    finally:
        api.DeprecateRule(**version)


def _window(api):
    return api.chance.choice(
        [{"window_seconds": 1}, {"window_seconds": 3_600}, {"day_offset": "-09:30"}]
    )


def _one_of_each_kind(api):
    """Each rule concerns two shared accounts, and denies some of the work on them."""
    kinds = {
        "max_amount": {"amount": api.amount(40_000), "currency": api.currency},
        "max_total": {"amount": api.amount(200_000), "currency": api.currency, **_window(api)},
        "max_count": {"count": 8, **_window(api)},
        "only_with": {"counterparties": [*api.any_accounts(6), api.account("guests:*")]},
        "never_with": {"counterparties": api.any_accounts(1)},
        "require": {"reference_types": ["order", "gateway", "inv*"]},
    }
    return [
        criteria(check, side=_side(api), accounts=api.any_accounts(2), **fields)
        for check, fields in kinds.items()
    ]


def _side(api):
    return api.chance.choice(["debit", "credit"])


def _generous_limit(api):
    limit = api.chance.choice(
        [
            {"check": "max_count", "count": 10**9},
            {"check": "max_total", "amount": "9" * 20, "currency": api.currency},
        ]
    )
    return criteria(side=_side(api), **limit, **_window(api))


@operation()
def work_under_every_kind(api):
    with ExitStack() as rules:
        for terms in _one_of_each_kind(api):
            rules.enter_context(in_force(api, terms))
        for _ in range(3):
            with tolerating("DENIED_BY_RULE"):
                any_posting(api)
            with tolerating("DENIED_BY_RULE"):
                refund(api, settle(api, held_payment(api)))
        with tolerating("DENIED_BY_RULE"):
            (source,) = api.any_accounts(1)
            parties = {"sources": [{"account": source}]}
            parties["destinations"] = any_destinations(api, but=[source])
            api.PostAllocation(amount=api.amount(), **parties)
        with tolerating("DENIED_BY_RULE"):
            payment = adjust(api, held_payment(api), api.chance.randint(100, 60_000))
            refund_at_once(api, capture_a_part(api, payment))
    for decision in api.ListDecisions(denied=True).decisions[-3:]:
        assert api.Explain(id=decision.id).reproduced


@operation()
def change_the_rules_under_a_hold(api):
    before = held_payment(api)
    with in_force(api, _generous_limit(api)):
        during = held_payment(api)
        settle(api, before)
    assert api.Explain(id=settle(api, during).transaction_id).reproduced


@operation()
def change_the_rules_between_captures(api):
    payment = held_payment(api, api.new_account("liability"))
    held = api.minor(payment.amount)
    with in_force(api, _generous_limit(api)):
        payment = capture_a_part(api, adjust(api, payment, held * 3))
    with in_force(api, _generous_limit(api)):
        adjust(api, payment, held * 2)
        last = api.SettlePayment(payment_id=payment.id).payment
        send_back(api, last)
    for capture in (payment, last):
        assert api.Explain(id=capture.transaction_id).reproduced


@operation()
def replace_a_standing_limit(api):
    """The limit stays in force and denies nothing, so that all later work gets a decision."""
    name = f"standing-{api.chance.randrange(3)}"
    draft = api.CreateRule(rule=name, criteria=_generous_limit(api)).rule
    version = {"rule": name, "version": draft.version}
    edited = api.UpdateRule(**version, criteria=_generous_limit(api)).rule
    api.ActivateRule(**version, criteria_hash=edited.criteria_hash)
    assert name in [each.rule for each in api.GetPolicySnapshot().snapshot.rules]
    assert api.ListPolicySnapshots().snapshots
    assert api.ListRules(rule=name).rules
    assert not api.TryRule(**version, start_time=edited.update_time).denials


@operation()
def exclude_and_lift(api):
    member, bank = api.new_account("liability"), api.account("bank")
    limit = {"amount": api.amount(50), "currency": api.currency}
    trigger = criteria("max_amount", "exclude", accounts=[member], **limit)
    payment = held_payment(api, member)
    with in_force(api, trigger) as version, expecting("DENIED_BY_RULE"):
        api.post(member, bank, api.amount())
    settle(api, payment)
    api.LiftExclusion(account=member, reason="a mistake")
    api.ArchiveRule(**version)
    assert len(api.GetRule(**version).history) == 4
