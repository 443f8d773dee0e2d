from tests.support.api import day


def write(api):
    api.SetTimeZone(time_zone="Europe/Paris")
    api.ClosePeriod(period="..1999", reason="audited")
    api.ReopenPeriod(period="1999-12", reason="a late bill")
    api.open("euros", currency="EUR")
    api.RecordRate(
        base="EUR", quote="USD", rate="1.08", source="ECB", effective_time=day("2020-01-02")
    )
    api.PostExchange(debit_account="euros", credit_account="cash", credit_amount="10")
