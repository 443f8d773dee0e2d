"""Transactions, batches, reversals and corrections."""

from tests.soak.work import operation
from tests.support.api import day, entries, transfer


def any_entries(api):
    """Returns random entries. An account may have several, and may be on both sides."""
    pairs = [(*api.any_accounts(1), *api.any_accounts(1)) for _ in range(api.chance.randint(1, 3))]
    return [entry for pair in pairs for entry in entries(*pair, api.amount())]


def any_posting(api):
    return api.PostTransaction(
        entries=any_entries(api),
        effective_time=api.any_time(),
        description=api.text(),
        reference_type="order",
        reference_id=api.new_name(),
        metadata={"note": api.text()},
    ).transaction


@operation(cards=3)
def post(api):
    posted = any_posting(api)
    assert api.GetTransaction(transaction_id=posted.id).transaction == posted
    found = api.ListTransactions(reference_type="order", reference_id=posted.reference_id)
    assert list(found.transactions) == [posted]


@operation()
def post_at_the_ends_of_time(api):
    for time in ("1000-01-01", "8999-12-31T23:59:59.999999"):
        api.post(*api.any_accounts(2), api.amount(), effective_time=day(time))


@operation()
def post_at_a_version(api):
    account, other = api.any_accounts(2)
    version = api.GetBalance(account=account).balance.version
    api.post(account, other, api.amount(), expected_versions={account: version})


@operation(cards=2)
def post_a_batch(api):
    """The batch's last item is refused, which must not affect the others."""
    batch = [
        transfer(*api.any_accounts(2), api.amount(), effective_time=api.any_time())
        for _ in range(api.chance.randint(5, 60))
    ]
    api.PostTransactions(transactions=batch[:3], atomic=True)
    overdraft = transfer(api.account("wallets:ana"), api.account("bank"), "9" * 20)
    results = api.PostTransactions(transactions=[*batch, overdraft]).results
    assert all(result.replayed for result in results[:3])
    assert results[-1].error.code


@operation()
def validate_and_post(api):
    request = {"entries": any_entries(api), "idempotency_key": api.new_name()}
    trial = api.PostTransaction(**request, validate_only=True, return_balances=True)
    assert set(trial.balances) == {entry["account"] for entry in request["entries"]}
    results = api.PostTransactions(transactions=[request], validate_only=True).results
    assert not trial.transaction.id and not results[0].transaction.id
    posted = api.PostTransaction(**request).transaction
    assert api.PostTransaction(**request, validate_only=True).transaction == posted


@operation()
def reverse(api):
    api.Reverse(
        transaction_id=any_posting(api).id,
        reason=api.text(),
        effective_time=api.any_time(),
        override_min_balance=api.chance.random() < 0.5,
    )


@operation()
def correct_twice(api):
    posted = any_posting(api)
    for _ in range(2):
        posted = api.Correct(
            transaction_id=posted.id,
            reason="a typing error",
            entries=any_entries(api),
            effective_time=api.any_time(),
        ).transaction
