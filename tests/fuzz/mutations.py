"""Awkward values, and small random changes to text, bytes and JSON."""

import copy
import re

NUMBERS = [0, 1, -1, 2, 7, 18, 19, 255, 1000, 5001, 2**15, 2**31 - 1, -(2**31), 2**31, 2**53]
NUMBERS += [2**63 - 2, 2**63 - 1, -(2**63)]
DECIMALS = [
    *["0", "-0", "0.00", "-1", "+1", "1.", ".5", "1e3", "1E400", "NaN", "Infinity", "1_000", "1,5"],
    *["0.001", "0.01", "100", "100.01", "0." + "0" * 17 + "1", "0." + "0" * 79 + "1", "1/0"],
    *["9" * 18, "9" * 36, "9" * 36 + ".99", "-" + "9" * 36, "9" * 38, "9" * 80, "9" * 5000],
    *["\N{ARABIC-INDIC DIGIT THREE}", "\N{SUPERSCRIPT TWO}", "\N{FULLWIDTH DIGIT ONE}", "1\n"],
]
DATES = [
    *["0000", "0001-01-01", "0999-12-31", "1000-01-01", "1000", "8999-12-31", "8999", "9999-12-31"],
    *[
        "9999",
        "2024-02-29",
        "2023-02-29",
        "2024-13",
        "2024-Q1",
        "2024-Q5",
        "2024-W01-1",
        "20240101",
    ],
    *["..", "..1000", "8999..", "2025..2024", "1000..8999", "1969-12-31", "2024-01-01T00:00:00Z"],
    *["0001-01-01T00:00:00+23:59", "9999-12-31T23:59:59.999999-23:59", "2024-01-01 24:00"],
]
TEXTS = [
    *["", " ", "\0", "a\0b", "\n", "\r\n", "\t", "\x1b[2J", "\x7f", "\x85", "\u2028", "\u202e"],
    *[
        "\ufeff",
        "\uffff",
        "\U0010ffff",
        "e\u0301",
        "\u0344" * 200,
        "\ufdfa" * 255,
        "İß",
        "😀" * 255,
    ],
    *["'", '"', "\\", "%", "_", "{}", "{0}", "%s", "$1", "#[", "<b>", "=1+1", ":", "a:", "::", "*"],
    *[".", "/", "a/b", "_audit", "UTC", "Pacific/Kiritimati", "America", "XAU", "İß", "null"],
    *["x" * 255, "x" * 256, "x" * 1024, "😀" * 1024, "x" * 20_000, "a:" * 127 + "a", "0" * 64],
    *DECIMALS,
    *DATES,
]
_JSON = [None, True, False, [], {}, [[]], {"": {}}, 1.5, 10**30, "\ud800", *NUMBERS]


def awkward_text(random):
    if random.random() < 0.03:  # Postgres cannot compress this value enough to fit an index.
        return "".join(
            chr(random.randrange(0x20000, 0x2A000)) for _ in range(random.choice([255, 1024]))
        )
    return random.choice(TEXTS)


def changed_text(random, text):
    if random.random() < 0.4 and (numbers := list(re.finditer(r"\d+", text))):
        found = random.choice(numbers)
        number = random.choice([*NUMBERS, *DECIMALS, "9999", "0001", "00"])
        return f"{text[: found.start()]}{number}{text[found.end() :]}"
    letter = chr(random.randrange(128))
    return _spliced(random, text, random.choice([letter, awkward_text(random)]))


def changed_bytes(random, data):
    for _ in range(random.choice([1, 1, 1, 2, 8])):
        if data and random.random() < 0.4:
            place = random.randrange(len(data))
            flipped = data[place] ^ 1 << random.randrange(8)
            data = data[:place] + bytes([flipped]) + data[place + 1 :]
        else:
            pieces = [random.randbytes(2), b"\xff" * 4, bytes(4), awkward_text(random).encode()]
            data = _spliced(random, data, random.choice(pieces))
    return data


def changed_json(random, document):
    """Returns a copy with one value replaced, removed, repeated or added."""
    document = copy.deepcopy(document)
    places = list(_places(document))
    holder, key = random.choice(places)
    value, (other, other_key) = holder[key], random.choice(places)
    match random.randrange(6):
        case 0:
            del holder[key]
        case 1 if isinstance(holder, list):
            holder.insert(key, value)
        case 1:
            holder[random.choice([awkward_text(random), str(other_key)])] = value
        case 2:
            holder[key] = copy.deepcopy(other[other_key])
        case 3 | 4 if isinstance(value, str):
            holder[key] = random.choice([changed_text(random, value), awkward_text(random)])
        case _:
            holder[key] = random.choice(_JSON)
    return document


def _spliced(random, whole, piece):
    start = random.randint(0, len(whole))
    end = min(len(whole), start + random.choice([0, 1, len(piece), 40]))
    before, middle, after = whole[:start], whole[start:end], whole[end:]
    endings = [piece + after, piece + after, after, middle * 2 + after, middle.swapcase() + after]
    return before + random.choice([*endings, whole[:0]])


def _places(value):
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield value, key
            yield from _places(value[key])
