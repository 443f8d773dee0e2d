from datetime import UTC, datetime


def write(api):
    api.CreatePayment(debit_account="cash", credit_account="income", amount="7", settle=True)
    api.CreateMonthEnd(month=f"{datetime.now(UTC):%Y-%m}")
