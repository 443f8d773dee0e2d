"""A search that is cut short at every chance still finds each match once, and in order."""

import random

import asyncpg
import pytest

from counterfoil_service.domain.posting.search import Search, words_of
from counterfoil_service.store.queries import metadata_index, searching, transaction_search
from counterfoil_service.store.queries.account_search import find_accounts
from counterfoil_service.store.queries.ledgers import find_ledger
from counterfoil_service.store.queries.searching import Span
from tests.support.api import Api, transfer
from tests.support.harness import run

POSTINGS = 4_500
PAST = 0.0
"""A deadline that has always passed."""


@pytest.fixture(scope="module")
def books(server):
    """A ledger with a rare, a common and a clustered value, and some of each in annotations."""
    api, chance = Api(server.address, "bounded-search").set_up(), random.Random(16)
    wanted = [
        {
            "rare": str(chance.random() < 0.002),
            "common": str(chance.random() < 0.5),
            "clustered": str(2_000 < number < 2_400),
        }
        for number in range(POSTINGS)
    ]
    items = [transfer("cash", "income", "1", metadata=m, description=m["rare"]) for m in wanted]
    posted = [each.transaction for each in api.PostTransactions(transactions=items).results]
    api.holders = {
        key: {each.position for each in posted if each.metadata[key] == "True"} for key in wanted[0]
    }
    api.described = set(api.holders["rare"])
    for each in chance.sample(posted, 12):
        api.AnnotateTransaction(transaction_id=each.id, metadata=dict.fromkeys(wanted[0], "True"))
        for holders in api.holders.values():
            holders.add(each.position)
    for number in range(30):
        api.open(f"wallet:{number:02}", metadata={"odd": str(number % 2)})
    api.position = api.head().position
    api.connection = run(asyncpg.connect(server.database.service_url))
    api.stored = run(find_ledger(api.connection, api.ledger))
    yield api
    run(api.connection.close())


@pytest.fixture(autouse=True)
def _small_limits(monkeypatch):
    monkeypatch.setattr(metadata_index, "MAX_HITS", 10)
    monkeypatch.setattr(metadata_index, "SPARE_HITS", 0)
    monkeypatch.setattr(searching, "MAX_CANDIDATES", 100)
    monkeypatch.setattr(transaction_search, "WINDOW_POSITIONS", 700)


def pages(books, search, *, newest_first, deadline):
    after, found = 0, []
    while after is not None:
        page = run(
            transaction_search.find_transactions(
                books.connection,
                books.stored,
                search,
                Span.of_page(after, books.position, newest_first=newest_first),
                at_position=books.position,
                limit=150,
                deadline=deadline,
            )
        )
        found.append([record.position for record in page.items])
        after = found[-1][-1] if len(page.items) == 150 else page.stopped_at
    return found


@pytest.mark.parametrize("deadline", [PAST, float("inf")])
@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize("keys", [["rare"], ["common"], ["clustered"], ["common", "clustered"]])
def test_the_index_misses_nothing(books, keys, newest_first, deadline):
    search = Search(metadata=dict.fromkeys(keys, "True"))
    found = pages(books, search, newest_first=newest_first, deadline=deadline)
    expected = set.intersection(*(books.holders[key] for key in keys))
    assert [each for page in found for each in page] == sorted(expected, reverse=newest_first)


@pytest.mark.parametrize("newest_first", [False, True])
def test_a_scan_that_runs_out_of_time_says_where_it_stopped(books, newest_first):
    found = pages(books, Search(words=words_of("true")), newest_first=newest_first, deadline=PAST)
    assert [] in found
    assert [each for page in found for each in page] == sorted(
        books.described, reverse=newest_first
    )


def test_no_further_source_is_asked_once_the_time_is_up(books):
    asked = []

    async def source(span, count):
        asked.append(span)
        return searching.Candidates([], reached=10)

    arguments = books.connection, books.stored, Span(1, 100), [source] * 3, None
    found = run(searching.search_records(*arguments, limit=5, deadline=PAST))
    assert (len(asked), found.stopped_at) == (1, 10)


def test_accounts_with_a_common_value_are_scanned_in_bounded_steps(books):
    after, names, steps = "", [], 0
    while after is not None:
        arguments = books.connection, books.stored, books.position, {"odd": "1"}
        page = run(
            find_accounts(*arguments, after=after, prefix="", owner="", limit=4, deadline=PAST)
        )
        names += [account.name for account in page.items]
        after, steps = page.stopped_at, steps + 1
    assert names == [f"wallet:{number:02}" for number in range(1, 30, 2)]
    assert steps > 4
