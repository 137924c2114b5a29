"""Values that libFuzzer would seldom find, because it sees nothing inside most libraries."""

import re
import struct

WORDS = [
    *("nan", "inf", "1e308", "1e-320", "-1", "0", "9" * 30, "²", "\u0661", "\u2028", "a" * 300),
    *("9999-12-31T23:59:59-23:59", "0001-01-01T00:00:00+23:59"),
    *("null", "[]", "{}", "[[a]]", "{a: b}", '""', r'"\0"', r'"\ud800"', "!<%ed%a0%80> a"),
    "[" * 1500,
]
NUMBERS = [
    *(struct.pack("<i", number) for number in (-1, -2, 0, 2**31 - 1, -(2**31))),
    *(struct.pack("<q", number) for number in (2**63 - 1, -(2**63))),
    *(struct.pack("<d", float(text)) for text in ("nan", "inf", "-inf", "1e308", "1e-320")),
]
_WORD = re.compile(rb"[\w.]+")


def with_awkward_value(data, random):
    """In place of one of its words, or over some of its bytes."""
    words = list(_WORD.finditer(data))
    if words and random.random() < 0.5:
        start, end = random.choice(words).span()
        return data[:start] + random.choice(WORDS).encode() + data[end:]
    start, number = random.randint(0, len(data)), random.choice(NUMBERS)
    return data[:start] + number + data[start + len(number) :]
