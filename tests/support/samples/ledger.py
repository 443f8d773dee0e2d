from tests.support.api import day, entries, transfer


def write(api):
    api.DeclareCurrency(currency="BTC", scale=8)
    api.open("vault", currency="BTC", owner="treasury")
    api.CloseAccount(account="vault", reason="not in use")
    api.ReopenAccount(account="vault")
    rent = api.post("cash", "income", "950", reference_type="lease", reference_id="4B")
    late = api.post("cash", "income", "25", effective_time=day("2020-01-31"), description="Fée")
    api.Reverse(transaction_id=late.id, reason="waived")
    api.Correct(transaction_id=rent.id, reason="typo", entries=entries("cash", "income", "905"))
    api.PostTransactions(transactions=[transfer("cash", "income", "1") for _ in range(20)])
    api.FreezeLedger(reason="audit")
    api.UnfreezeLedger(reason="audit done")
    api.Verify()
