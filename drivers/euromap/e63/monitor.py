"""Files as text for a person, with each error code in words."""

import re

from euromap.e63.errors import cause_of
from euromap.e63.syntax import decode

_LABEL = re.compile(r"^// (\w+\.\w+)\r$", re.MULTILINE)
_ERROR = re.compile(r"\bERROR (\d\d) (\d{8})\b", re.ASCII)


def describe(data: bytes, encoding: str) -> str:
    """`data` is one or more files, as a Master gives them to its tap."""
    text = " ".join(_LABEL.sub(r"[\1]", decode(data, encoding)).split())
    return _ERROR.sub(lambda match: f"{match[0]} ({cause_of(int(match[1]), int(match[2]))})", text)
