"""The eight characters of a value (1.2.3): a number, a status word or a name."""

import math
import re
from decimal import ROUND_HALF_UP, Decimal
from enum import StrEnum

from euromap.errors import BadFrame, NumberOutOfRange, TextNotEncodable

WIDTH = 8
ENCODING = "latin-1"
"""1.1 allows the characters up to FEh, and does not say what those past 7Fh are."""

Value = float | int | str

_USUAL_DECIMALS = 2  # as in 12.4
_MINUS_AS_POINT = re.compile(r"([0-9]*)-([0-9]*)")
# Beyond 1.2.3: what printf writes, a decimal comma, and a minus after the decimals.
_DECIMAL = re.compile(r"([+-]?) *([0-9]*)[.,]?([0-9]*)(-?)")
_WORD = re.compile(r"[0-9A-Fa-f]{8}")
_TEXT = re.compile(r"[\x20-\xfe]*")


class Form(StrEnum):
    """How the eight characters of a value are to be read."""

    number = "number"
    integer = "integer"
    """A number that is sent without a decimal point, as UN is (6)."""
    word = "word"
    text = "text"


def encode_value(value: Value, form: Form = Form.number, *, sign_leads: bool = False) -> str:
    """Raises NumberOutOfRange or TextNotEncodable. With `sign_leads`, -5.3 is `-0005.30`."""
    form = Form(form)
    if isinstance(value, str) != (form is Form.text):
        raise TypeError(f"{value!r} is no {form}")
    if isinstance(value, str):
        return encode_name(value)
    if isinstance(value, float) and not math.isfinite(value):
        raise NumberOutOfRange(f"{value} is not a finite number")
    if form is not Form.number and value != int(value):
        raise NumberOutOfRange(f"{value} is not a whole number")
    if form is Form.word:
        if not 0 <= value < 2**32:
            raise NumberOutOfRange(f"{value} does not fit a word of 32 bits")
        return f"{int(value):08X}"
    return _encode_number(value, _USUAL_DECIMALS if form is Form.number else 0, sign_leads)


def decode_value(field: str, form: Form = Form.number, *, sign_leads: bool = False) -> Value:
    """Raises BadFrame. A name loses its padding.

    `-0000012` is -0.0000012 by 1.2.3, and -12 with `sign_leads`.
    """
    if len(field) == WIDTH:
        if form == Form.text:
            if is_text(field):
                return field.strip(" ")
        elif form == Form.word:
            if _WORD.fullmatch(field):
                return int(field, 16)
        elif (number := _decode_number(field, sign_leads)) is not None:
            return number or 0.0  # never -0.0
    raise BadFrame(f"{field!r} is no {form}")


def _decode_number(field: str, sign_leads: bool) -> float | None:
    text = field.strip(" ")
    # 1.2.3 allows no blanks, so a minus at the start of a padded number is an ordinary sign.
    ordinary_sign = text.startswith("-") and (sign_leads or text != field)
    if not ordinary_sign and (match := _MINUS_AS_POINT.fullmatch(text)):
        return -float(f"0{match[1]}.{match[2]}") if text != "-" else None
    match = _DECIMAL.fullmatch(text)
    if not match or not (match[2] or match[3]) or (match[1] and match[4]):
        return None
    return float(f"{match[1] or match[4]}{match[2]}.{match[3]}")


def encode_name(name: str) -> str:
    if len(name) > WIDTH or not is_text(name):
        raise TextNotEncodable(
            f"{name[:40]!r} is not a name of at most {WIDTH} printable Latin-1 characters"
        )
    return name.ljust(WIDTH)


def is_text(text: str) -> bool:
    return _TEXT.fullmatch(text) is not None


def _encode_number(value: float, least_decimals: int, sign_leads: bool) -> str:
    """The fewest decimals that are exact, else the most that fit."""
    if abs(value) < 10**WIDTH:
        exact = Decimal(str(value))
        needed = -int(exact.normalize().as_tuple().exponent)
        for decimals in range(min(max(needed, least_decimals), WIDTH - 2), -1, -1):
            rounded = exact.quantize(Decimal(1).scaleb(-decimals), ROUND_HALF_UP)
            if sign_leads and rounded < 0:
                if len(field := f"{rounded:f}") <= WIDTH:
                    return field.zfill(WIDTH)
                continue
            whole, _, fraction = f"{abs(rounded):f}".partition(".")
            sign = "-" if rounded < 0 else "." if fraction else ""
            if len(field := whole + sign + fraction) <= WIDTH:
                return field.rjust(WIDTH, "0")
    raise NumberOutOfRange("eight characters hold the numbers from -9999999 to 99999999 only")
