"""Every amount and page token is either read exactly, or refused."""

import base64
import json
import re
from contextlib import suppress
from fractions import Fraction

from counterfoil.v1.ledger_pb2 import ListAccountsRequest
from counterfoil_service.domain.chain.errors import InvalidArgument
from counterfoil_service.domain.chain.money import (
    AMOUNT_BOUND,
    InvalidAmount,
    from_minor,
    normal_amount,
    to_minor,
)
from counterfoil_service.rpc.paging import Page
from tests.fuzz.mutations import DECIMALS, changed_bytes, changed_json, changed_text
from tests.fuzz.rounds import bounded, rounds

pytestmark = bounded


def test_an_amount_is_taken_exactly_if_it_is_plain_positive_and_fits():
    for random in rounds(5000):
        text = changed_text(random, random.choice(["1250.50", "007", *DECIMALS]))
        scale, expected, minor = random.choice([0, 2, 18]), None, None
        if re.fullmatch(r"\d{1,80}(\.\d{1,80})?", text, re.ASCII):
            exact = Fraction(text) * 10**scale
            expected = exact if exact.denominator == 1 and 0 < exact < AMOUNT_BOUND else None
        with suppress(InvalidAmount):
            minor = to_minor(normal_amount("amount", text), scale)
            assert Fraction(from_minor(minor, scale)) == Fraction(text)
        assert minor == expected, text


def test_a_page_token_gives_a_key_that_postgres_takes_or_is_refused():
    for random in rounds(5000):
        start, key = random.choice([(0, 42), ("", "cash"), ((0, 0), (7, 1))])
        token = Page(ListAccountsRequest(), start).token(key)
        data = base64.urlsafe_b64decode(token)
        edits = [changed_bytes(random, data), b"[" * 3000, b'["",' + b"[" * 3000]
        edits.append(json.dumps(changed_json(random, json.loads(data))).encode())
        tokens = [changed_text(random, token), *map(base64.urlsafe_b64encode, edits)]
        with suppress(InvalidArgument):
            after = Page(ListAccountsRequest(page_token=random.choice(tokens)), start).after
            assert type(after) is type(start)
            for part in after if isinstance(after, tuple) else [after]:
                assert b"\0" not in part.encode() if start == "" else abs(part) < 2**63
