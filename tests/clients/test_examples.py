"""Every program in clients/examples runs, and prints what it should."""

import re
import subprocess
import sys

import pytest

from tests.support.harness import REPOSITORY, environment

EXAMPLES = REPOSITORY / "clients/examples"

# The figures of both months are computed from their stories, and not copied from a run.
MARKETPLACE = """\
day                                                     kiln    loom    fees reserve
  1  The owners put 500 in reserve                      0.00    0.00    0.00  500.00
  3  Kiln ships 80 of an order of 120                  72.00    0.00    8.00  500.00
       The payment is partially_settled, and 40.00 is still held
  5  Kiln ships the rest                              108.00    0.00   12.00  500.00
       The second delivery of the webhook is a replay: True
  6  A charge of 50 fails before it is announced      108.00    0.00   12.00  500.00
       The payment is created as failed, and 0.00 is held
  7  The gateway says that it succeeded after all     108.00   45.00   17.00  500.00
  8  Loom sells a rug for 200                         108.00  225.00   37.00  500.00
  9  Kiln buys an advert for 15, first dated 2062      93.00  225.00   37.00  500.00
       The reversal is dated 2062 too, and keeps the campaign teapots
       Adverts have earned 15.00
 10  20 of Kiln's order is refunded at once            75.00  225.00   35.00  500.00
       Another 30 without approval is refused: APPROVAL_REQUIRED
       With 30 and 10 awaiting approval, 70 more is refused: EXCEEDS_CAPTURE
 12  Both refunds are approved and paid                39.00  225.00   31.00  500.00
 14  Loom is suspended, and still sells for 100        39.00  315.00   41.00  500.00
       A payout is refused: ACCOUNT_FROZEN
 17  Loom is cleared, and is paid 315                  39.00    0.00   41.00  500.00
 19  Loom's bank sends the payout back                 39.00  315.00   41.00  500.00
 20  Loom is paid all that is available, 315.00        39.00    0.00   41.00  500.00
 21  20 of the rug is refunded                         39.00    0.00   39.00  482.00
       The reserve pays 18.00 in Loom's place
 24  A dispute over the rug's full 200 is lost         39.00    0.00   19.00  302.00
 27  It is won on appeal                               39.00    0.00   39.00  482.00
 28  The gateway's statement is reconciled             39.00    0.00   39.00  482.00
       15 of its 15 lines match by reference
       0 entries are only in the books
       The gateway holds 575.00
The ledger verifies: True
"""
WALLET = """\
day                                                     cash available  promo
  1  Ana tops up 300, and is given 10 of credit       300.00    300.00  10.00
  2  A salary of 500 is dated in the future           300.00    300.00  10.00
       800.00 is posted, of which 500.00 is scheduled
       Spending 400 is refused: INSUFFICIENT_FUNDS
  3  The checkout previews a purchase of 40           300.00    300.00  10.00
       ana:promo would pay 6.00
       ana:cash would pay 34.00
       revenue:fees would get 1.46
       merchants would get 38.54
  3  Ana confirms it                                  266.00    266.00   4.00
       The reply says that 266.00 is left to spend
  5  A restaurant holds 50, and may take up to 60     266.00    220.00   0.00
       4.00 is held on ana:promo and 46.00 is held on ana:cash
       Taking 65 is refused: EXCEEDS_HOLD
  6  It takes 58, with the tip                        212.00    212.00   0.00
  8  A hotel holds 150                                212.00     62.00   0.00
  9  It raises the hold to 200 for another night      212.00     12.00   0.00
 10  It lowers the hold to 180                        212.00     32.00   0.00
 11  Ana checks out                                    32.00     32.00   0.00
 12  A fuel pump holds 30, and never takes it          32.00     32.00   0.00
       The change stream says that the hold of 30.00 is expired
 15  Ana gets an overdraft of 100, and spends 90      -58.00    -58.00   0.00
 17  An offline payment of 60 overrides the limit    -118.00   -118.00   0.00
       Spending 5 more is refused: INSUFFICIENT_FUNDS
 20  Ana tops up 400, and gives up the overdraft      282.00    282.00   0.00
       Her minimum has been 0.00, -100.00, 0.00
 21  Ana puts 100 into savings                        182.00    182.00   0.00
 25  She asks for 20 back while interest is computed  182.00    182.00   0.00
       1% of 100.00 is refused: AVAILABLE_MISMATCH
       1% of 80.00 is paid: 0.80
 26  She takes all above the minimum of 25: 55.80     257.80    257.80   0.00
       Closing the savings is refused: ACCOUNT_NOT_EMPTY
 26  The minimum is lowered, and she takes the rest   282.80    282.80   0.00
       The savings are closed
 28  Ana sends 75 to Ben, in another ledger           207.80    207.80   0.00
       The transfer is completed, and Ben has 75.00
Both ledgers verify: True
"""
SUPPORT_DESK = """\
The shop takes 1,200 orders, and gives Ana a receipt for hers
Ana says that order A-0000600 arrived broken, and support finds it
  Blue teapot, 40.00 EUR
  Annotations: none
  Customer: Ana Lima
Support notes the ticket, which then finds the order too
  Blue teapot, 40.00 EUR
  Annotations: {'ticket': 'T-4711'}
  Customer: Ana Lima
Ana asks to be forgotten
  Records whose private data is erased: 1
  Blue teapot, 40.00 EUR
  Annotations: {'ticket': 'T-4711'}
  Customer: erased
Her old receipt is checked, without the server
  The receipt is genuine.
  It is for the order that was found: True
  It names her: False
The whole ledger is verified
  Valid: True
  Private data: 1,199 present, 1 erased
"""


def run(name, *arguments, **variables):
    command = [sys.executable, EXAMPLES / name, *arguments]
    done = subprocess.run(command, capture_output=True, text=True, env=environment(**variables))
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


@pytest.mark.parametrize(
    ("name", "output"),
    [
        ("with_stubs.py", "cash: 19.99 USD\nvalid: True\n"),
        ("with_client.py", "refused: INSUFFICIENT_FUNDS\nwallet: 10.00 USD\n"),
    ],
)
def test_an_example_can_be_run_twice(server, name, output):
    assert [run(name, server.address) for _ in range(2)] == [output] * 2


def test_the_marketplace_runs_its_month(server):
    assert run("marketplace.py", server.address) == MARKETPLACE


def test_the_wallet_runs_its_month(server):
    assert run("wallet.py", server.address) == WALLET


def test_the_support_desk_finds_annotates_and_erases(server):
    output = run("support_desk.py", server.address, "--orders", "1200")
    assert re.sub(r"  \([\d.]+ s\)\n", "", output) == SUPPORT_DESK


def test_the_demo_tells_its_story_and_leaves_nothing_behind(tmp_path):
    output = run("demo.py", TMPDIR=str(tmp_path), COUNTERFOIL_DATABASE_URL="never-to-be-used")
    story = [
        r"rent 12,000\.00",
        r"record (\d+) +\+1,200\.00",
        r"valid: \d+ records",
        r"blocked: ledger\.entries is append-only",
        r"NOT VALID: record \1, ROW_CHANGED",
        r"The file FAILED the check",
        r"The receipt is genuine\.",
        r"The statement PKT-000001 is genuine\.",
    ]
    assert re.search(".*".join(story), output, re.DOTALL), output
    assert not list(tmp_path.iterdir())
