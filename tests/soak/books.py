"""The accounts that every ledger starts with."""

from counterfoil_service.domain.chain.money import from_minor
from tests.support.api import transfer

SCALES = {"USD": 2, "JPY": 0, "BTC": 8}
ROLES = {
    "bank": "asset",
    "debtors": "asset",
    "wallets:ana": "liability",
    "wallets:ben": "liability",
    "vat": "liability",
    "capital": "equity",
    "sales": "revenue",
    "fees": "revenue",
    "costs": "expense",
}
"""The type of each shared account. Each currency has one of each, such as `USD:bank`."""

AUTOMATIC_LIMIT = 1_000_000
"""How many minor units of a payment every refund policy lets RefundPayment return."""
AUTOMATIC = [
    {"currency": currency, "up_to": from_minor(AUTOMATIC_LIMIT, scale)}
    for currency, scale in SCALES.items()
]


def open_books(api):
    """Opens the shared accounts.

    The wallets have a minimum balance, so that holds affect them, and enough funds for any soak.
    """
    api.CreateLedger()
    api.DeclareCurrency(currency="BTC", scale=SCALES["BTC"])
    deposits = []
    for currency in SCALES:
        for role, type in ROLES.items():
            name, is_wallet = f"{currency}:{role}", role.startswith("wallets:")
            api.open(name, type, currency, min_balance="0" if is_wallet else "")
            if is_wallet:
                deposits.append(transfer(f"{currency}:bank", name, "1000000000000"))
    api.PostTransactions(transactions=deposits, atomic=True)
    api.SetRefundPolicy(policy={"automatic": AUTOMATIC})
