from tests.support.api import day


def write(api):
    api.open("current account")
    api.post("current account", "income", "40", effective_time=day("2024-05-02"))
    lines = [{"date": "2024-05-03", "amount": "40"}, {"date": "2024-05-04", "amount": "-1.50"}]
    api.Reconcile(account="current account", lines=lines, statement="may.csv")
