"""Reports, which must balance and be the same when asked for again."""

from counterfoil.v1 import report_pb2 as pb
from tests.soak.books import SCALES
from tests.soak.work import operation
from tests.soak.work.exchange import record_a_rate
from tests.support.api import day


def _any_period(api):
    past = api.past()
    return api.chance.choice(["", f"{past:%Y-%m}", f"{past:%Y}", f"..{past:%Y-%m-%d}"])


@operation()
def read_the_trial_balance(api):
    asked = {"kind": "REPORT_KIND_TRIAL_BALANCE", "period": _any_period(api)}
    replies = api.GetReport(**asked)
    for line in (line for reply in replies for line in reply.lines):
        if line.kind == pb.REPORT_LINE_KIND_TOTAL:
            assert (line.debits, line.debit_balance) == (line.credits, line.credit_balance), line
    assert api.GetReport(**asked, at_position=replies[0].heading.head.position) == replies


@operation()
def read_in_one_currency(api):
    for other in [each for each in SCALES if each != api.currency]:
        record_a_rate(api, other, day("2000-01-01"))
    for kind in ("REPORT_KIND_BALANCE_SHEET", "REPORT_KIND_INCOME_STATEMENT"):
        pdf = api.chance.random() < 0.2
        api.GetReport(kind=kind, period=_any_period(api), total_currency=api.currency, pdf=pdf)


@operation()
def read_a_statement_and_the_journal(api):
    (account,) = api.any_accounts(1)
    replies = api.GetAccountStatement(account=account)
    balance = api.balance(account, at_position=replies[0].heading.head.position)
    assert replies[-1].lines[-1].balance == balance
    assert account in "".join(piece.text for piece in api.ExportJournal())
