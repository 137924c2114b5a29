"""EUROMAP 17: peripheral equipment on an RS-485 line. `simulator` has the devices' side."""

from euromap.e17.line import Timing
from euromap.e17.master import DeviceBusy, Master, Patience
from euromap.e17.records import (
    Extension,
    Identification,
    Service,
    StandardAnswer,
    parse_channels,
    parse_extensions,
    parse_mnemonics,
)
from euromap.e17.simulator import Simulator
from euromap.e17.values import Form, decode_value, encode_value

__all__ = [
    "DeviceBusy",
    "Extension",
    "Form",
    "Identification",
    "Master",
    "Patience",
    "Service",
    "Simulator",
    "StandardAnswer",
    "Timing",
    "decode_value",
    "encode_value",
    "parse_channels",
    "parse_extensions",
    "parse_mnemonics",
]
