"""Names that 0.1.0 offered, and that the project itself no longer uses."""

from counterfoil import settings, wire
from counterfoil.proof.statements import Summary
from counterfoil.v1.ledger_pb2 import VerifyRequest


def test_the_retry_policy_keeps_its_earlier_name():
    assert settings.Patience(1, 2, 3) == settings.RetryPolicy(1, 2, 3)


def test_a_request_can_be_built_from_a_mapping():
    assert wire.encode(VerifyRequest, {"ledger": "books"}) == VerifyRequest(ledger="books")


def test_a_statement_formats_an_amount_under_the_earlier_name():
    fields = dict.fromkeys(Summary.__struct_fields__, "0.00")
    assert Summary(**fields).spell(-1250) == "-12.50"
