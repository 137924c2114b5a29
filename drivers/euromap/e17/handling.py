"""What clause 13 fixes for handling devices. No profile changes it: the guards rest on it."""

DEVICE_TYPE = 301

STATUS_WORD = "SW"
PRODUCING = 1 << 0
ERRORS = 1 << 1 | 1 << 2
HOME_POSITION = 1 << 5

MODE_WORD = "MW"
START_CYCLE = 1 << 2
MOULD_CHANGE_STARTED = 1 << 5

ACTIVE_PROGRAM = "AN"
CHECKSUM = "CK"
SOUGHT_PROGRAM = "PS"
SOUGHT_CHECKSUM = "AS"
ERROR_TEXT = "UE"


def holds(stored: str, answered: str) -> bool:
    """13.2 step 7: whether a device that `answered` this checksum has the stored program."""
    return stored == answered and bool(answered.strip("0.- "))
