"""What the checks without a window allow and deny, and what an exclusion does."""

import pytest

from counterfoil_service.domain.accounts.accounts import AccountAction
from counterfoil_service.domain.accounts.changes import ChangeAccount
from counterfoil_service.domain.posting.posting import Reverse
from tests.support import paying_in_memory as paying
from tests.support.memory_ledger import refused
from tests.support.ruling_in_memory import activate, denied, last_inputs

TO_INCOME = paying.splits(income="99")


@pytest.fixture
def ledger(ledger):
    ledger.post("cash", "alice", "1000")
    return ledger


def test_a_maximum_amount_applies_to_reversals_unless_it_exempts_them(ledger):
    large = ledger.post("alice", "bob", "60").id("txn")
    activate(ledger, "r", "max_amount", amount="50", currency="USD")
    ledger.post("alice", "bob", "50")
    with denied("would reach 60.00 USD at once"):
        ledger.write(Reverse, large, "r")
    activate(ledger, "r", "max_amount", amount="50", currency="USD", except_reversals=True)
    assert ledger.write(Reverse, large, "r").content.decision.results == ("skipped",)


def test_rules_decide_who_may_pay_whom(ledger):
    activate(ledger, "payees", "only_with", accounts=["al*"], counterparties=["bob", "cash"])
    activate(ledger, "payers", "never_with", side="credit", accounts=["cash"], counterparties=["*"])
    assert ledger.post("alice", "bob", "1").content.decision.results == ("passed", "skipped")
    with denied("'alice' may not pay 'income'"):
        ledger.post("alice", "income", "1")
    with denied("'cash' may not be paid by 'alice'"):
        ledger.post("alice", "cash", "1")


def test_a_rule_can_require_a_reference_and_metadata_but_not_of_a_reversal(ledger):
    activate(ledger, "r", "require", reference_types=["order"], metadata_keys=["kyc"])
    required = {"reference_type": "order", "reference_id": "7", "metadata": {"kyc": "yes"}}
    posted = ledger.post("alice", "bob", "1", **required)
    with denied("needs a reference of type 'order'"):
        ledger.post("alice", "bob", "1", **required | {"reference_id": ""})
    with denied("needs the metadata key 'kyc'"):
        ledger.post("alice", "bob", "1", **required | {"metadata": {"kyc": " "}})
    ledger.write(Reverse, posted.id("txn"), "it can carry no metadata")


def test_a_split_cannot_pay_an_account_that_the_payment_could_not_have_paid(ledger):
    activate(ledger, "r", "never_with", counterparties=["income"])
    payment = paying.processing(ledger)
    with denied("may not pay 'income'"):
        paying.settle(ledger, payment, splits=TO_INCOME)
    paying.settle(ledger, payment, splits=paying.splits(cash="1"))
    assert last_inputs(ledger).kind == "split"


def test_a_split_needs_the_reference_and_metadata_that_a_payment_to_its_account_would(ledger):
    required = {"reference_types": ["gateway"], "metadata_keys": ["kyc"]}
    activate(ledger, "r", "require", side="credit", accounts=["income"], **required)
    with denied("needs the metadata key 'kyc'"):
        paying.settled(ledger, splits=TO_INCOME, gateway_reference="ch_1")
    payment = paying.processing(ledger, metadata={"kyc": "yes"})
    with denied("needs a reference of type 'gateway'"):
        paying.settle(ledger, payment, splits=TO_INCOME)
    paying.settle(ledger, payment, splits=TO_INCOME, gateway_reference="ch_1")
    assert ledger.balance("income") == "99.00"


def test_an_excluded_account_settles_what_it_held_and_does_nothing_else_until_lifted(ledger):
    held = paying.processing(ledger, "10")
    activate(ledger, "r", "max_amount", "exclude", amount="500", currency="USD", accounts=["alice"])
    with denied("the account is now excluded"):
        ledger.post("alice", "bob", "501")
    for debit, credit in [("alice", "bob"), ("cash", "alice")]:
        with refused("ACCOUNT_EXCLUDED"):
            ledger.post(debit, credit, "1")
    paying.settle(ledger, held)
    with refused("INVALID_ARGUMENT", "reason is required"):
        ledger.write(ChangeAccount, "alice", AccountAction.LIFT_EXCLUSION)
    with refused("INVALID_TRANSITION"):
        ledger.write(ChangeAccount, "alice", AccountAction.UNFREEZE, "the wrong way")
    ledger.write(ChangeAccount, "alice", AccountAction.LIFT_EXCLUSION, "cleared")
    ledger.post("alice", "bob", "1")
    assert ledger.balance("bob") == "11.00"
