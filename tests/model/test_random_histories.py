"""Random histories on two servers, compared with the model."""

from collections import Counter

import pytest

from tests.model.play import PAYMENTS, POSTINGS, play

CASES_OF_POSTINGS = {
    # Money that is dated in the future.
    "future money cannot be spent",
    "future money is spent from its date",
    "a later debit keeps its money",
    "scheduled money keeps an account open",
    "an account is not empty before a later date",
    "a reversal is dated now",
    "a reversal is dated with its original",
    "a correction leaves the reversal in the future",
    # Accounts.
    "CloseAccount",
    "a minimum above the balance",
    "a frozen debit",
    "a credit while debits are frozen",
    "an overridden minimum",
    # Allocations.
    "an allocation from several sources",
    "an allocation of all that is available",
    "an overridden allocation",
    "a part of zero",
    "rounding gives way",
    "PostAllocation INSUFFICIENT_FUNDS",
    "PostAllocation INVALID_ALLOCATION",
    # Requests and replies.
    "PostAllocation validated and posted",
    "PostAllocation validated and refused",
    "PostTransaction validated and posted",
    "PostTransaction validated and refused",
    "PostTransactions",
    "a reply with scheduled money",
    "expected_available is met",
    "expected_available notices a hold",
    "a replay",
    "PostTransaction IDEMPOTENCY_KEY_REUSED",
    # Transfers.
    "a transfer is COMPLETED",
    "a transfer is FAILED",
    "CreateTransfer INSUFFICIENT_FUNDS",
}
CASES_OF_PAYMENTS = {
    # Holds.
    "a raised hold",
    "a lowered hold",
    "an overridden hold",
    "AdjustPayment INSUFFICIENT_FUNDS",
    "a payment of all that is available",
    "a payment is EXPIRED",
    # Captures.
    "a second capture",
    "a capture above the hold",
    "a capture from several sources",
    "SettlePayment EXCEEDS_HOLD",
    "an adjustment releases the rest",
    "a failure releases the rest",
    "the rest of a hold expires",
    # What the gateway reports.
    "a late capture of a payment that is INITIATED",
    "a late capture of a payment that is FAILED",
    "a late capture of a payment that is EXPIRED",
    "a payment is named by its reference",
    "a payment is created after its failure",
    "CreatePayment GATEWAY_REFERENCE_USED",
    "a return of what claims leave",
    "a return that a posting could not make",
    # Refunds.
    "CompleteRefund",
    "RetryRefund",
    "RefundPayment",
    "RefundPayment APPROVAL_REQUIRED",
    "an overridden refund",
    "concurrent refunds",
    "a refund at once beside another",
    "a refund draws on the reserve",
    "the reserve pays only a part",
    "a claim for several sources",
    "a claim while the rest is held",
    "default splits",
    # Disputes.
    "a dispute draws on the reserve",
    "a dispute of refunded money",
    "a breach",
    "a win after a loss",
}
"""With `CASES_OF_POSTINGS`, what the long runs must reach: an RPC's outcome, or a step's note."""


def reached_by(servers, weights, seeds, length):
    """Plays a history for each seed, and returns the cases that they reached."""
    addresses, reached = [server.address for server in servers], Counter()
    for seed in seeds:
        play(addresses, weights, seed, length, reached)
    return set(+reached)


def test_two_short_histories_agree_with_the_model(server, replica):
    postings = reached_by([server, replica], POSTINGS, seeds=[100], length=60)
    assert {"PostTransaction", "PostAllocation", "Reverse", "CreateTransfer"} <= postings
    payments = reached_by([server, replica], PAYMENTS, seeds=[101], length=100)
    assert {"AdjustPayment", "SettlePayment", "RefundPayment", "OpenDispute"} <= payments


@pytest.mark.slow
def test_postings_and_transfers_agree_with_the_model(server, replica):
    reached = reached_by([server, replica], POSTINGS, seeds=range(12), length=80)
    assert CASES_OF_POSTINGS - reached == set()


@pytest.mark.slow
def test_payments_refunds_and_disputes_agree_with_the_model(server, replica):
    reached = reached_by([server, replica], PAYMENTS, seeds=range(20), length=100)
    assert CASES_OF_PAYMENTS - reached == set()
