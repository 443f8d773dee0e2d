"""A month of a wallet: promotional credit, card holds, an overdraft, savings and a transfer.

Ana pays merchants from her wallet, and sends money to Ben, whose wallet is in another ledger. The
story is dated in the last calendar month. docs/guides/modelling.md explains it.

Start a server, then run `python clients/examples/wallet.py [HOST:PORT]`.
"""

import secrets
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import UTC, datetime, timedelta
from decimal import Decimal

from counterfoil import Client, Destination, Entry, Source, errors
from counterfoil.values import Allocation

RUN = secrets.token_hex(4)
LEDGER, ABROAD = f"wallet-us-{RUN}", f"wallet-eu-{RUN}"
CASH, PROMO, SAVINGS, BEN = "ana:cash", "ana:promo", "ana:savings", "ben:cash"
BANK, MERCHANTS, FEES = "bank", "merchants", "revenue:fees"
PROMOTIONS, INTEREST = "expenses:promotions", "expenses:interest"
NOW = datetime.now(UTC)
LAST_MONTH = NOW.replace(day=1) - timedelta(days=1)


def main(client: Client) -> None:
    open_the_books(client)
    schedule_a_salary(client)
    buy_with_promotional_credit(client)
    leave_a_tip(client)
    stay_at_a_hotel(client)
    let_a_hold_expire(client)
    use_an_overdraft(client)
    earn_interest(client)
    close_the_savings(client)
    send_money_abroad(client)
    print("Both ledgers verify:", all(client.verify(name).valid for name in (LEDGER, ABROAD)))


def open_the_books(client: Client) -> None:
    client.create_ledger(LEDGER)
    client.create_account(LEDGER, BANK, "asset", "USD")
    client.create_account(LEDGER, MERCHANTS, "liability", "USD")
    client.create_account(LEDGER, FEES, "revenue", "USD")
    for expense in (PROMOTIONS, INTEREST):
        client.create_account(LEDGER, expense, "expense", "USD")
    for name, minimum in ((CASH, 0), (PROMO, 0), (SAVINGS, 25)):
        client.create_account(LEDGER, name, "liability", "USD", owner="ana", min_balance=minimum)
    client.create_ledger(ABROAD)
    client.create_account(ABROAD, BEN, "liability", "USD", owner="ben", min_balance=0)

    pay(client, "top-up-1", BANK, CASH, 300, day(1))
    pay(client, "welcome-1", PROMOTIONS, PROMO, 10, day(1))
    print(f"{'day':<52}{'cash':>8}{'available':>10}{'promo':>7}")
    report(client, 1, "Ana tops up 300, and is given 10 of credit")


def schedule_a_salary(client: Client) -> None:
    pay(client, "salary-1", BANK, CASH, 500, NOW + timedelta(days=30))
    report(client, 2, "A salary of 500 is dated in the future")
    balance = client.get_balance(LEDGER, CASH)
    note(f"{balance.posted} is posted, of which {balance.scheduled} is scheduled")
    with refusal("Spending 400"):
        pay(client, "bicycle-1", CASH, MERCHANTS, 400, day(2))


def buy_with_promotional_credit(client: Client) -> None:
    sources = [Source(PROMO, up_to=6), Source(CASH)]
    destinations = [Destination(FEES, percent="2.9", fixed="0.30"), Destination(MERCHANTS)]
    preview = client.post_allocation(LEDGER, sources, destinations, amount=40, validate_only=True)
    report(client, 3, "The checkout previews a purchase of 40")
    for entry in preview.transaction.entries:
        verb = "pay" if entry.debit else "get"
        note(f"{entry.account} would {verb} {entry.debit or entry.credit}")

    bought = client.post_allocation(
        LEDGER,
        sources,
        destinations,
        amount=40,
        idempotency_key="books-1",
        effective_time=day(3),
        return_balances=True,
    )
    report(client, 3, "Ana confirms it")
    note(f"The reply says that {bought.balances[CASH].available} is left to spend")


def leave_a_tip(client: Client) -> None:
    payments = client.payments
    bill = payments.create(
        LEDGER,
        None,
        MERCHANTS,
        50,
        sources=[Source(PROMO), Source(CASH)],
        capture_limit=60,
        idempotency_key="dinner-1",
    ).payment
    payments.process(LEDGER, bill.id, idempotency_key="dinner-1-sent")
    report(client, 5, "A restaurant holds 50, and may take up to 60")
    note(" and ".join(f"{source.held} is held on {source.account}" for source in bill.sources))
    with refusal("Taking 65"):
        payments.settle(LEDGER, bill.id, amount=65, idempotency_key="dinner-1-paid")
    payments.settle(
        LEDGER, bill.id, amount=58, idempotency_key="dinner-1-paid", effective_time=day(6)
    )
    report(client, 6, "It takes 58, with the tip")


def stay_at_a_hotel(client: Client) -> None:
    payments = client.payments
    stay = payments.create(LEDGER, CASH, MERCHANTS, 150, idempotency_key="hotel-1").payment
    payments.process(LEDGER, stay.id, idempotency_key="hotel-1-sent")
    report(client, 8, "A hotel holds 150")
    payments.adjust(LEDGER, stay.id, amount=200, idempotency_key="hotel-1-extra-night")
    report(client, 9, "It raises the hold to 200 for another night")
    payments.adjust(LEDGER, stay.id, amount=180, idempotency_key="hotel-1-discount")
    report(client, 10, "It lowers the hold to 180")
    payments.settle(LEDGER, stay.id, idempotency_key="hotel-1-paid", effective_time=day(11))
    report(client, 11, "Ana checks out")


def let_a_hold_expire(client: Client) -> None:
    # A real pump's hold would last for hours.
    hold = client.payments.create(
        LEDGER, CASH, MERCHANTS, 30, idempotency_key="fuel-1", ttl=timedelta(milliseconds=100)
    ).payment
    changes = client.with_timeout(60).changes
    with closing(changes.subscribe(LEDGER, after_position=hold.position)) as events:
        expired = next(event.payment for event in events if event.action == "expire")
    assert expired is not None
    report(client, 12, "A fuel pump holds 30, and never takes it")
    note(f"The change stream says that the hold of {expired.amount} is {expired.state}")


def use_an_overdraft(client: Client) -> None:
    client.update_account(
        LEDGER, CASH, min_balance=-100, idempotency_key="limit-1", reason="overdraft granted"
    )
    pay(client, "shoes-1", CASH, MERCHANTS, 90, day(15))
    report(client, 15, "Ana gets an overdraft of 100, and spends 90")

    # The aircraft's card reader was offline. The money is spent, whatever the ledger would say.
    client.payments.create(
        LEDGER,
        CASH,
        MERCHANTS,
        60,
        idempotency_key="flight-1",
        settle=True,
        effective_time=day(17),
        override_min_balance=True,
        reason="offline card payment",
    )
    report(client, 17, "An offline payment of 60 overrides the limit")
    with refusal("Spending 5 more"):
        pay(client, "coffee-1", CASH, MERCHANTS, 5, day(18))

    pay(client, "top-up-2", BANK, CASH, 400, day(20))
    client.update_account(
        LEDGER, CASH, min_balance=0, idempotency_key="limit-2", reason="overdraft given up"
    )
    report(client, 20, "Ana tops up 400, and gives up the overdraft")
    history = client.get_account(LEDGER, CASH).history
    note("Her minimum has been " + ", ".join(str(change.min_balance) for change in history))


def earn_interest(client: Client) -> None:
    def pay_interest(available: Decimal) -> Decimal:
        # Interest is a plain journal entry. The condition keeps it from using a stale balance.
        interest = round(available / 100, 2)
        client.post(
            LEDGER,
            [Entry(INTEREST, debit=interest), Entry(SAVINGS, credit=interest)],
            idempotency_key="interest-1",
            effective_time=day(25),
            expected_available={SAVINGS: available},
        )
        return interest

    pay(client, "save-1", CASH, SAVINGS, 100, day(21))
    report(client, 21, "Ana puts 100 into savings")

    payments = client.payments
    before = client.get_balance(LEDGER, SAVINGS).available
    withdrawal = payments.create(LEDGER, SAVINGS, CASH, 20, idempotency_key="withdraw-1").payment
    report(client, 25, "She asks for 20 back while interest is computed")
    with refusal(f"1% of {before}"):
        pay_interest(before)
    after = client.get_balance(LEDGER, SAVINGS).available
    note(f"1% of {after} is paid: {pay_interest(after)}")
    payments.process(LEDGER, withdrawal.id, idempotency_key="withdraw-1-sent")
    payments.settle(
        LEDGER, withdrawal.id, idempotency_key="withdraw-1-paid", effective_time=day(25)
    )


def close_the_savings(client: Client) -> None:
    def withdraw_all(key: str) -> Allocation:
        return client.post_allocation(
            LEDGER,
            [Source(SAVINGS)],
            [Destination(CASH)],
            idempotency_key=key,
            effective_time=day(26),
        )

    taken = withdraw_all("withdraw-2").transaction.entries[0].debit
    report(client, 26, f"She takes all above the minimum of 25: {taken}")
    with refusal("Closing the savings"):
        client.close_account(LEDGER, SAVINGS, idempotency_key="close-1")
    client.update_account(
        LEDGER, SAVINGS, min_balance=0, idempotency_key="close-1-minimum", reason="closing"
    )
    withdraw_all("withdraw-3")
    savings = client.close_account(LEDGER, SAVINGS, idempotency_key="close-1").account
    report(client, 26, "The minimum is lowered, and she takes the rest")
    note(f"The savings are {savings.state}")


def send_money_abroad(client: Client) -> None:
    sent = client.transfers.create(LEDGER, CASH, ABROAD, BEN, 75, idempotency_key="gift-1").transfer
    report(client, 28, "Ana sends 75 to Ben, in another ledger")
    note(f"The transfer is {sent.state}, and Ben has {client.get_balance(ABROAD, BEN).posted}")


def pay(client: Client, key: str, debit: str, credit: str, amount: int, time: datetime) -> None:
    """Records a payment that needs no hold, because its outcome is already known."""
    client.payments.create(
        LEDGER, debit, credit, amount, idempotency_key=key, settle=True, effective_time=time
    )


def day(number: int) -> datetime:
    return datetime(LAST_MONTH.year, LAST_MONTH.month, number, 12, tzinfo=UTC)


def report(client: Client, number: int, event: str) -> None:
    cash, promo = (client.get_balance(LEDGER, name) for name in (CASH, PROMO))
    today = cash.posted - cash.scheduled
    print(f"{number:>3}  {event:<47}{today:>8}{cash.available:>10}{promo.available:>7}")


def note(sentence: str) -> None:
    print(f"       {sentence}")


@contextmanager
def refusal(attempt: str) -> Iterator[None]:
    """Prints why the ledger refuses what the block tries."""
    try:
        yield
    except errors.FailedPreconditionError as error:
        note(f"{attempt} is refused: {error.reason}")
    else:
        raise AssertionError(f"{attempt} should have been refused.")


if __name__ == "__main__":
    with Client(*sys.argv[1:2]) as connected:
        main(connected)
