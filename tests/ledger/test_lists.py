"""Listing entries, transactions, accounts and ledgers, with filters and page tokens."""

from itertools import count

from tests.support.api import day, refused, transfer


def pages(call, field, between=lambda: None, **filters):
    """Returns every item of a list, using a different page size for each page."""
    items, token, sizes = [], "", count(1)
    while True:
        reply = call(page_size=next(sizes), page_token=token, **filters)
        items += getattr(reply, field)
        if not (token := reply.next_page_token):
            return items
        between()


def test_paging_through_backdated_postings_under_writes_gives_each_row_once(api):
    days = (day(f"2024-01-{28 - n % 28:02}") for n in count())

    def post():
        api.post("cash", "income", "1", effective_time=next(days))

    for _ in range(20):
        post()
    entries = pages(api.ListEntries, "entries", post, account="cash")
    assert len(entries) > 20
    assert [(e.number, e.balance) for e in entries] == [
        (n, f"{n}.00") for n in range(1, len(entries) + 1)
    ]
    positions = [t.position for t in pages(api.ListTransactions, "transactions", post)]
    assert positions == list(range(7, api.head().position + 1))


def test_transactions_are_found_by_account_reference_and_time(api):
    batch = [
        transfer(
            "cash",
            "alice",
            "1",
            reference_type="order",
            reference_id="1",
            effective_time=day("2024-01-01"),
        ),
        transfer(
            "cash",
            "bob",
            "1",
            reference_type="order",
            reference_id="2",
            effective_time=day("2024-02-01"),
        ),
        transfer(
            "bob",
            "bob",
            "1",
            reference_type="lease",
            reference_id="1",
            effective_time=day("2024-03-01"),
        ),
    ]
    api.PostTransactions(transactions=batch, atomic=True)

    def found(**filters):
        return [t.position - 7 for t in pages(api.ListTransactions, "transactions", **filters)]

    assert found(account="bob") == [1, 2]
    assert found(reference_id="1") == [0, 2]
    assert found(reference_type="order", account="bob") == [1]
    assert found(start_time=day("2024-02-01"), end_time=day("2024-03-01")) == [1]
    assert len(pages(api.ListEntries, "entries", account="bob", start_time=day("2024-03-01"))) == 2


def test_accounts_and_ledgers_are_listed_by_name(api):
    api.open("a%:x", owner="zoe")
    api.CloseAccount(account="a%:x")

    def names(**filters):
        return [account.name for account in pages(api.ListAccounts, "accounts", **filters)]

    assert names() == ["a%:x", "alice", "bob", "cash", "income"]
    assert names(prefix="a%") == names(owner="zoe") == ["a%:x"]
    ledgers = [ledger.name for ledger in pages(api.ListLedgers, "ledgers")]
    assert ledgers == sorted(set(ledgers))
    assert api.ledger in ledgers


def test_a_page_token_is_valid_only_for_its_own_query(api):
    token = api.ListAccounts(page_size=1).next_page_token
    for fields in ({"page_token": token, "prefix": "b"}, {"page_token": "é"}, {"page_size": -1}):
        with refused("INVALID_ARGUMENT", "page_"):
            api.ListAccounts(**fields)
