"""Generates requests for any RPC, from its descriptor and from the values in earlier calls."""

import copy
import time
from collections import defaultdict
from contextlib import suppress

from google.protobuf.message_factory import GetMessageClass

from tests.fuzz.mutations import DATES, DECIMALS, NUMBERS, awkward_text, changed_text

_REMEMBERED = 30
_DAY = 86_400
# These lie on each side of the years 1, 1000, 1970, 9000 and 10000, and at the type's limits.
_SECONDS = [-62135596800, -30610224001, -30610224000, -1, 0, 1, 221845391999, 221845392000]
_SECONDS += [253402300799, 253402300800, 3653 * _DAY, 2**63 - 1, -(2**63)]
_NANOS = [0, 0, 0, 1, 999_999_999, 10**9, -1]
_GUESSES = ["1", "2.50", "note", "2024", "2024-05-03"]


class Requests:
    def __init__(self, random, ledger):
        self._random, self.ledger = random, ledger
        self._texts = defaultdict(list)
        """The texts seen so far, by the name of their field and by that name's last word."""
        self._accepted = defaultdict(list)

    def learn(self, request, replies):
        """Remembers the values in a call that succeeded."""
        _remember(self._accepted[request.DESCRIPTOR], request)
        for message in (request, *replies):
            self._harvest(message)

    def make(self, descriptor):
        """Returns a request with only a field or two wrong, so that it passes the first checks."""
        random, request = self._random, GetMessageClass(descriptor)()
        if self._accepted[descriptor] and random.random() < 0.8:
            request.CopyFrom(random.choice(self._accepted[descriptor]))
            for field, _ in request.ListFields():
                if field.name.endswith("_id") and random.random() < 0.7:
                    self._set(request, field, awkward=False)
        else:
            self._fill(request, depth=0)
        return self._spoilt(request, random.choice([0, 1, 1, 1, 2, 3]))

    def vary(self, request):
        return self._spoilt(copy.deepcopy(request), 1)

    def _spoilt(self, request, fields):
        random = self._random
        if "ledger" in request.DESCRIPTOR.fields_by_name:
            request.ledger = self.ledger
        if getattr(request, "idempotency_key", None) is not None and random.random() < 0.95:
            request.idempotency_key = random.randbytes(8).hex()
        for _ in range(fields):
            if places := list(_places(request)):
                self._set(*random.choice(places), awkward=random.random() < 0.7)
        return request

    def _harvest(self, message):
        for field, value in message.ListFields():
            if _is_map(field):
                continue
            for item in value[:5] if field.is_repeated else [value]:
                if field.message_type:
                    self._harvest(item)
                elif field.type == field.TYPE_STRING and len(item) < 300:
                    name = field.name.removeprefix("next_")
                    if name == "id":
                        name = f"{message.DESCRIPTOR.name.lower()}_id"
                    for key in {name, _last_word(name)}:
                        _remember(self._texts[key], item)

    def _fill(self, message, depth):
        share = self._random.choice([0.1, 0.5, 0.9]) if depth < 4 else 0
        for field in message.DESCRIPTOR.fields:
            needed = field.name.endswith(("_id", "account", "reason", "kind"))
            if self._random.random() < (0.9 if needed else share):
                self._set(message, field, awkward=False, depth=depth)

    def _set(self, message, field, awkward, depth=0):
        random, current = self._random, getattr(message, field.name)
        if awkward and random.random() < 0.1:
            message.ClearField(field.name)
        elif _is_map(field):
            key, value = field.message_type.fields
            if key.type == key.TYPE_STRING:
                name = awkward_text(random) if awkward else self._text("account")
                self._put(current, name, value, awkward and random.random() < 0.5, depth)
        elif field.is_repeated:
            if awkward and current and len(current) < 10:
                current.extend([current[0]] * random.choice([1, 1, 2, 100, 1001]))
            elif field.message_type:
                self._compose(current.add(), awkward, depth)
            else:
                current.append(self._scalar(field, field.default_value, awkward))
        elif field.message_type:
            self._compose(current, awkward, depth)
        else:
            with suppress(ValueError):  # The number does not fit the field.
                setattr(message, field.name, self._scalar(field, current, awkward))

    def _put(self, mapping, key, field, awkward, depth):
        if field.message_type:
            self._compose(mapping[key], awkward, depth)
        else:
            with suppress(ValueError):
                mapping[key] = self._scalar(field, "", awkward)

    def _compose(self, message, awkward, depth):
        random, name = self._random, message.DESCRIPTOR.name
        message.SetInParent()
        if name not in ("Timestamp", "Duration"):
            self._fill(message, depth + 1)
        elif awkward:
            message.seconds, message.nanos = random.choice(_SECONDS), random.choice(_NANOS)
        else:
            now = int(time.time()) if name == "Timestamp" else 0
            message.seconds = now + random.choice([-400 * _DAY, -_DAY, 1, _DAY, 20 * _DAY])

    def _scalar(self, field, current, awkward):
        random = self._random
        if field.enum_type:
            return random.choice([0, -1, 99] if awkward else list(field.enum_type.values_by_number))
        if field.type == field.TYPE_BOOL:
            return random.random() < 0.5
        if field.type == field.TYPE_BYTES:
            return random.randbytes(random.choice([0, 1, 32]))
        if field.type != field.TYPE_STRING:
            return random.choice(NUMBERS) if awkward else random.randrange(20)
        text = current if current and awkward else self._text(field.name)
        if not awkward:
            return text
        alike = DATES if text[4:5] == "-" or "period" in field.name else DECIMALS
        choices = [changed_text(random, text), awkward_text(random), self._text("id")]
        return random.choice(choices + [random.choice(alike)] * 3 * text[:1].isdigit())

    def _text(self, name):
        known = self._texts[name] or self._texts[_last_word(name)]
        return self._random.choice(known or _GUESSES)


def _places(message):
    """Lists each field of a message, and of the messages nested in it."""
    for field in message.DESCRIPTOR.fields:
        yield message, field
    for field, value in message.ListFields():
        if field.message_type and field.message_type.file.package == "counterfoil.v1":
            for inner in [] if _is_map(field) else value[:2] if field.is_repeated else [value]:
                yield from _places(inner)


def _is_map(field):
    return bool(field.message_type and field.message_type.GetOptions().map_entry)


def _last_word(name):
    return name.rpartition("_")[2].removesuffix("s")


def _remember(known, value):
    if value not in known:
        known.append(value)
        del known[_REMEMBERED // 2 : -_REMEMBERED // 2]
