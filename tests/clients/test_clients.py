"""The Python clients' calls, values and errors, against a real server."""

import sys
from datetime import datetime, timedelta, timezone
from decimal import Decimal

import pytest

from counterfoil import AccountType, Entry, Head, Posting, errors, values
from tests.support.either_client import move, start_sale


async def test_a_posting_comes_back_as_it_was_sent(client, api):
    amount = Decimal("123456789012345678901234567890123456.78")
    time = datetime(1969, 7, 20, 22, 17, 40, 123456, timezone(timedelta(hours=2)))
    posted = await client.post(
        api.ledger,
        move("cash", "income", amount),
        idempotency_key="k",
        effective_time=time,
        metadata={"é": '"'},
    )
    stored = await client.get_transaction_by_key(api.ledger, "k")
    assert (stored.id, stored.effective_time) == (posted.transaction.id, time)
    assert stored.entries[0] == Entry("cash", debit=amount, currency="USD")
    assert (stored.metadata, stored.reverses) == ({"é": '"'}, None)
    assert (await client.get_balance(api.ledger, "cash")).posted == amount
    before = time - timedelta(microseconds=1)
    assert str((await client.get_balance(api.ledger, "cash", as_of=before)).posted) == "0.00"


async def test_every_exact_form_of_an_amount_is_accepted(client, api):
    for key, amount in enumerate([Decimal("1E+3"), Decimal("0.010"), 20, "0.30"]):
        await start_sale(client, api, str(key), amount)
    assert api.balance("cash") == "1020.31"


@pytest.mark.parametrize("seconds", [float("inf"), sys.maxsize])
async def test_an_endless_timeout_sets_no_deadline(client, api, seconds):
    assert not (await start_sale(client.with_timeout(seconds), api, "k")).replayed


async def test_accounts_corrections_and_paged_lists_work_through_the_client(client, api):
    ledger = api.ledger
    assert (await client.create_ledger(ledger)).replayed
    assert (await client.declare_currency(ledger, "pts", 0)).scale == 0
    opened = await client.create_account(ledger, "p", AccountType.ASSET, "PTS", min_balance=0)
    assert (opened.account.type, opened.account.min_balance) == (AccountType.ASSET, 0)
    await client.close_account(ledger, "p", idempotency_key="close")
    await client.reopen_account(ledger, "p", idempotency_key="reopen")
    history = (await client.get_account(ledger, "p")).history
    assert [change.state for change in history] == ["open", "closed", "open"]

    wrong = (await start_sale(client, api, "sale", 100)).transaction
    fixed = await client.correct(
        ledger, wrong.id, move("cash", "income", 10), idempotency_key="fix", reason="typo"
    )
    assert (fixed.reversal.reverses, fixed.transaction.replaces) == (wrong.id, wrong.id)
    await client.reverse(ledger, fixed.transaction.id, idempotency_key="undo", reason="void")
    entries = await client.list_entries(ledger, "cash", page_size=3)
    assert [entry.balance for entry in entries] == [100, 0, 10, 0]
    assert len(await client.list_transactions(ledger, page_size=1)) == 4
    assert len(await client.list_accounts(ledger, page_size=2)) == 5


async def test_a_transaction_or_a_ledger_can_be_verified_with_or_without_progress(client, api):
    posted = (await start_sale(client, api, "k")).transaction
    assert (await client.verify_transaction(api.ledger, posted.id)).valid
    assert (await client.verify(api.ledger, expected=Head(posted.position, posted.hash))).valid
    *before, last = await client.stream_verify(api.ledger, expected=Head(99, posted.hash))
    assert {progress.result for progress in before} == {None}
    assert (last.result.valid, last.records_checked) == (False, posted.position)


async def test_errors_have_types_and_reasons(client, api):
    await start_sale(client, api, "taken")
    for entries, key, kind, reason in [
        (move("alice", "bob", 1), "k", errors.InsufficientFundsError, "INSUFFICIENT_FUNDS"),
        (move("Cash", "bob", 1), "k", errors.AccountNotFoundError, "ACCOUNT_NOT_FOUND"),
        (move("cash", "bob", 2), "taken", errors.AlreadyExistsError, "IDEMPOTENCY_KEY_REUSED"),
        ([Entry("cash", 1), Entry("bob", None, 2)], "k", errors.InvalidArgumentError, "UNBALANCED"),
    ]:
        with pytest.raises(kind) as caught:
            await client.post(api.ledger, entries, idempotency_key=key)
        assert caught.value.reason == reason
    with pytest.raises(errors.LedgerNotFoundError, match="nowhere"):
        await client.stream_verify("nowhere")


async def test_a_batch_gives_a_result_for_each_posting_unless_it_is_atomic(client, api):
    batch = [Posting(move("cash", "alice", 5), "in"), Posting(move("alice", "bob", 6), "out")]
    with pytest.raises(errors.InsufficientFundsError) as caught:
        await client.post_batch(api.ledger, batch, atomic=True)
    assert (caught.value.metadata["index"], api.balance("alice")) == ("1", "0.00")
    results = await client.post_batch(api.ledger, batch)
    assert list(map(type, results)) == [values.Posted, errors.InsufficientFundsError]
