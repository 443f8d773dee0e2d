"""Deals the operations to several callers, and then checks the ledgers that they leave."""

import random
import threading
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from itertools import combinations

from counterfoil.v1 import integrity_pb2 as pb
from tests.soak.books import SCALES, open_books
from tests.soak.caller import Caller
from tests.soak.catalogue import DECK, LEFT_OUT, OPERATIONS
from tests.soak.damage import plant_each_kind
from tests.soak.restoring import check_that_every_row_comes_back
from tests.soak.site import LEDGERS
from tests.soak.work.clocks import take_a_wrong_time_and_correct_it
from tests.support.api import METHODS, Refused
from tests.support.harness import query, wait_until
from tests.support.probes import health_of

CALLERS = 6

INTERFERENCE = {
    "ACCOUNT_FROZEN",
    "DENIED_BY_RULE",
    "EXCEEDS_APPLIED",
    "EXCEEDS_CAPTURE",
    "EXCEEDS_OWED",
    "EXCEEDS_PAYMENT",
    "INVALID_TRANSITION",
    "PERIOD_CLOSED",
    "REFUND_SUPERSEDED",
    "VERSION_MISMATCH",
}
"""The refusals that another caller's work can cause. Any other fails the soak."""

_UNFINISHED = """
    SELECT id FROM (
        SELECT DISTINCT ON (ledger_id, created) * FROM ledger.payments
        ORDER BY ledger_id, created, position DESC
    ) AS newest
    WHERE (state IN ('initiated', 'processing') OR keep_open) AND NOT expiry_recorded
        AND expire_time < now() + interval '1 minute'
"""
"""The payments whose hold has expired or is about to, with no record of that yet."""


def soak(site, steps, seed):
    with ThreadPoolExecutor(len(LEDGERS)) as pool:
        list(pool.map(open_books, (Caller(site, ledger, seed) for ledger in LEDGERS)))
    take_a_wrong_time_and_correct_it(Caller(site, LEDGERS[-1], seed))
    _play_together(site, deal(steps, seed), seed)
    for name in [name for name in OPERATIONS if not site.tally.succeeded[name]]:
        _play(site, name, f"{seed}-{name}", excuses=())  # Run alone, an operation must succeed.
    _wait_for_the_servers_own_records(site)
    _check_the_clearing_accounts(site)
    _wait_for_a_whole_sweep(site)
    assert list(Caller(site, "", seed).ListIncidents().incidents) == []
    assert site.alarming_log_lines() == []
    _check_sound(site)
    check_that_every_row_comes_back(site)
    plant_each_kind(site, seed)
    _check_sound(site)
    uncalled = METHODS.keys() - site.tally.answered.keys()
    assert uncalled == LEFT_OUT.keys(), (
        f"call these in an operation, or correct LEFT_OUT: {sorted(uncalled ^ LEFT_OUT.keys())}"
    )


def deal(steps, seed):
    """Returns the steps. They come from shuffled copies of `DECK`, so no operation is left out."""
    chance, dealt = random.Random(seed), []
    while len(dealt) < steps:
        dealt += chance.sample(DECK, len(DECK))
    return dealt[:steps]


def _play_together(site, names, seed):
    """Runs the steps concurrently. After one fails, it starts no more, and raises each failure."""
    failed = threading.Event()

    def step(number, name):
        if not failed.is_set():
            try:
                _play(site, name, f"{seed}-{number}", INTERFERENCE)
            except Exception as error:
                error.add_note(f"in step {number}, {name}")
                failed.set()
                raise

    with ThreadPoolExecutor(CALLERS) as pool:
        try:
            outcomes = [pool.submit(step, number, name) for number, name in enumerate(names, 1)]
            errors = [error for outcome in outcomes if (error := outcome.exception())]
        finally:
            failed.set()  # Otherwise Ctrl-C would wait for all the steps.
    if errors:
        clues = [*site.alarming_log_lines()[:5], *site.long_transactions()]
        raise ExceptionGroup("\n".join(["legal work failed", *clues]), errors)


def _play(site, name, seed, excuses):
    ledger, tally = random.Random(f"ledger-{seed}").choice(LEDGERS), site.tally
    try:
        OPERATIONS[name](Caller(site, ledger, seed))
    except Refused as refusal:
        if refusal.reason not in excuses:
            raise
        tally.add(tally.refused, (name, refusal.reason))
    else:
        tally.add(tally.succeeded, name)


def _wait_for_the_servers_own_records(site):
    """Waits until every expiry is recorded and every transfer has ended, so that no head moves."""
    wait_until(lambda: not query(site.database.admin_url, _UNFINISHED), "a record of each expiry")
    for api in (Caller(site, ledger, 0) for ledger in LEDGERS):
        wait_until(
            lambda api=api: not api.ListTransfers(state="TRANSFER_STATE_PENDING").transfers,
            f"the transfers of {api.ledger} to end",
        )


def _check_the_clearing_accounts(site):
    """Checks that they agree now, and that the monitor never doubted it while transfers ran."""
    api = Caller(site, "", 0)
    balances = {
        (ledger, account.clears_with, account.currency): Decimal(account.balance.posted)
        for ledger in LEDGERS
        for account in api.ListAccounts(ledger=ledger, prefix="clearing").accounts
    }
    for one, other in combinations(LEDGERS, 2):
        for currency in SCALES:
            sides = [balances.get((*pair, currency), 0) for pair in [(one, other), (other, one)]]
            assert sum(sides) == 0, (one, other, currency, sides)
    assert list(api.ListAuditEvents(event_type="clearing_mismatch").events) == []


def _wait_for_a_whole_sweep(site):
    """Waits until the monitor has checked the newest records too."""
    api = Caller(site, "", 0)

    def swept():
        status = api.GetIntegrityStatus()
        ledgers = [each for each in status.ledgers if each.ledger in LEDGERS]
        return status.open_incident_ids or all(
            each.swept_position == each.verified_position == each.head_position for each in ledgers
        )

    wait_until(swept, "a sweep of every ledger")


def _check_sound(site):
    verdict = Caller(site, "", 0).Verify()
    assert verdict.valid, verdict
    for api in site.apis:
        wait_until(
            lambda api=api: api.GetIntegrityStatus().state == pb.INTEGRITY_STATE_HEALTHY,
            f"{api.address} to be HEALTHY",
        )
        assert health_of(api.address) == "SERVING"
