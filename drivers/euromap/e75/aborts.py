"""A device's refusal of a service request, in CiA 301's codes on every bus."""

from enum import IntEnum

from euromap.errors import Refused


class Abort(IntEnum):
    TOGGLE_BIT_NOT_CHANGED = 0x05030000
    PROTOCOL_TIMED_OUT = 0x05040000
    UNKNOWN_COMMAND = 0x05040001
    OUT_OF_MEMORY = 0x05040005
    UNSUPPORTED_ACCESS = 0x06010000
    OBJECT_IS_WRITE_ONLY = 0x06010001
    OBJECT_IS_READ_ONLY = 0x06010002
    NO_SUCH_OBJECT = 0x06020000
    HARDWARE_ERROR = 0x06060000
    WRONG_LENGTH = 0x06070010
    DATA_TOO_LONG = 0x06070012
    DATA_TOO_SHORT = 0x06070013
    NO_SUCH_SUB_INDEX = 0x06090011
    VALUE_OUT_OF_RANGE = 0x06090030
    VALUE_TOO_HIGH = 0x06090031
    VALUE_TOO_LOW = 0x06090032
    GENERAL_ERROR = 0x08000000
    NOT_STORED = 0x08000020
    UNDER_LOCAL_CONTROL = 0x08000021
    WRONG_DEVICE_STATE = 0x08000022


def abort_text(code: int) -> str:
    try:
        return f"{Abort(code).name.lower().replace('_', ' ')} (abort {code:08X}h)"
    except ValueError:
        return f"abort {code:08X}h"


class SdoAbort(Refused):
    """The device refused to read or write an object."""

    def __init__(self, index: int, sub: int, code: int, cause: str = "") -> None:
        super().__init__(index, sub, code, cause)
        self.index = index
        self.sub = sub
        self.code = code
        self.cause = cause or abort_text(code)

    def __str__(self) -> str:
        return f"{self.index:04X}h/{self.sub}: {self.cause}"

    @property
    def absent(self) -> bool:
        """Whether the code says that the device has no such object or sub-index."""
        return self.code in (Abort.NO_SUCH_OBJECT, Abort.NO_SUCH_SUB_INDEX)


def is_absent(reading: object) -> bool:
    """Whether this outcome of a read says that the device has no such object."""
    return isinstance(reading, SdoAbort) and reading.absent
