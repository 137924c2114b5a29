"""A temperature controller, a hot runner or other peripheral equipment.

Its points have the device's own names, in `Parameters` or in a channel's folder. An output finds
them by the `meaning` in their specs.
"""

from enum import StrEnum, auto

PARAMETERS = "Parameters."
"""Prefix of the parameters of the device as a whole."""
TYPE_NAME = "type_name"
"""The key of the fact that says in words what the device is."""


class Meaning(StrEnum):
    actual_temperature = auto()
    set_temperature = auto()
    second_set_temperature = auto()
    standby_temperature = auto()
    boost_temperature = auto()
    return_temperature = auto()
    upper_tolerance = auto()
    lower_tolerance = auto()
    output = auto()
    manual_output = auto()
    load_current = auto()
    flow_rate = auto()
    pressure = auto()
    operating_hours = auto()
    program_name = auto()
    # Bits
    error = auto()
    warning = auto()
    running = auto()
    producing = auto()
    mould_change_started = auto()
    switched_on = auto()
    standby = auto()
    manual_mode = auto()
    use_second_setpoint = auto()
