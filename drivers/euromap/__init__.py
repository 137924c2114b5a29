"""Masters, codecs and simulators for EUROMAP 15, 17, 63 and 75.

The public names are those in the `__all__` of this package, `link`, `e15`, `e17`, `e63` and `e75`.
"""

from euromap.deadline import Deadline, within
from euromap.errors import (
    BadFrame,
    Busy,
    EuromapError,
    LinkDown,
    NoAnswer,
    NotFound,
    NumberOutOfRange,
    Refused,
    TextNotEncodable,
    Unsupported,
)

__all__ = [
    "BadFrame",
    "Busy",
    "Deadline",
    "EuromapError",
    "LinkDown",
    "NoAnswer",
    "NotFound",
    "NumberOutOfRange",
    "Refused",
    "TextNotEncodable",
    "Unsupported",
    "within",
]
