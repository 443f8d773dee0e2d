from tests.support.api import entries
from tests.support.invoicing import issue
from tests.support.paying import settled

KEPT = {"subject": "customer-kept", "fields": {"name": "Zoë Adler", "street": 'The "Old" Kiln'}}
ERASED = {"subject": "customer-erased", "fields": {"name": "Ines Brandt", "city": "Düren"}}


def write(api):
    """Puts two people's private data on everything that can carry it, and erases one of them."""
    for account, person in [("guests:one", KEPT), ("guests:two", ERASED)]:
        private = {"private_data": person}
        api.open(account, **private)
        api.UpdateAccount(account=account, reason="confirmed", **private)
        stay = api.post(account, "income", "80", **private)
        corrected = entries(account, "income", "85")
        api.Correct(transaction_id=stay.id, reason="a late night", entries=corrected, **private)
        parties = {"sources": [{"account": account}], "destinations": [{"account": "cash"}]}
        api.PostAllocation(amount="5", **parties, **private)
        settled(api, "20", "cash", account, **private)
        issue(api, receivable_account=account, tax_account="", **private)
    api.ListPrivateData(subject=KEPT["subject"])
    api.EraseSubject(subject=ERASED["subject"], reason="ticket 12", actor="ana")
