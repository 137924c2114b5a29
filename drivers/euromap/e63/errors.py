"""The errors that a machine reports, each in words (clauses 3.5, 3.6 and 3.8)."""

from euromap.errors import (
    Busy,
    EuromapError,
    NoAnswer,
    NotFound,
    NumberOutOfRange,
    Refused,
    Unsupported,
)

SESSION, PRESENTATION = 5, 6
RESTARTED, BUSY, OFFLINE = (SESSION, 4), (SESSION, 5), (SESSION, 6)
UNKNOWN_TOKEN, NOT_SUPPORTED = (PRESENTATION, 6), (PRESENTATION, 23)
ALREADY_RUNS = ((PRESENTATION, 33), (PRESENTATION, 34))
_FIRST_VENDOR_CODE = 10_000

_LAYERS = {1: "physical", 2: "data link", 3: "network", 4: "transport"}
_CAUSES = {
    SESSION: {
        0: "no error",
        1: "the network station did not answer",
        2: "the session request has a syntax error",
        3: "the job's response file cannot be created",
        4: "the machine's interface has restarted and lost its jobs",
        5: "the machine's interface is busy",
        6: "the machine is offline",
        7: "the JOB command has a syntax error",
    },
    PRESENTATION: {
        0: "no error",
        3: "too many jobs are running",
        4: "the output file cannot be created",
        5: "the REPORT command has a syntax error",
        6: "the report has a token that the machine does not know",
        7: "too many reports are running",
        8: "the EVENT command has a syntax error",
        9: "too many event logs are running",
        10: "the machine does not know this type of event",
        11: "the ABORT command has a syntax error",
        12: "the UPLOAD command has a syntax error",
        13: "the upload's file or directory cannot be created",
        14: "the DOWNLOAD command has a syntax error",
        15: "the download's file or directory cannot be opened",
        16: "the machine denies the download",
        17: "the GETINFO command has a syntax error",
        18: "the GETID command has a syntax error",
        19: "the SET command has a syntax error",
        20: "the machine does not allow this token to be set",
        21: "the value is out of range",
        22: "the machine does not know the token to be set",
        23: "the machine does not support this command",
        24: "the START clause has a syntax error",
        25: "the STOP clause has a syntax error",
        26: "a token or a constant is too long",
        27: "a number has an invalid format",
        28: "a comparison operator is invalid",
        29: "a time has an invalid format",
        30: "a date has an invalid format",
        31: "a command lacks its semicolon",
        32: "the machine reports an unknown error",
        33: "a report of this name is already running",
        34: "an event log of this name is already running",
        35: "a download is already running",
        36: "nothing of this name is running",
        37: "the command failed while it ran",
    },
}


def cause_of(error_class: int, code: int) -> str:
    if error_class in _CAUSES:
        if code >= _FIRST_VENDOR_CODE:
            return "an error of the manufacturer's own"
        return _CAUSES[error_class].get(code, "an error with a reserved code")
    if error_class in _LAYERS:
        return f"an error of the network's {_LAYERS[error_class]} layer"
    return "an error of the machine's application"


class MachineError(EuromapError):
    """The machine answered ERROR. `code` is (class, number), and `text` its own description.

    Each is also one of Refused, NumberOutOfRange, NotFound, Unsupported and Busy.
    """

    def __init__(self, error_class: int, number: int, text: str = "") -> None:
        said = f": {text}" if text else ""
        super().__init__(f"{cause_of(error_class, number)} (error {error_class:02}/{number}{said})")
        self.code = (error_class, number)
        self.text = text


class Unfinished(NoAnswer):
    """The machine took a job, but its result did not come in time."""


class _Refused(MachineError, Refused): ...


class _OutOfRange(MachineError, NumberOutOfRange): ...


class _NotFound(MachineError, NotFound): ...


class _Unsupported(MachineError, Unsupported): ...


class _Busy(MachineError, Busy): ...


_KINDS: dict[tuple[int, int], type[MachineError]] = {
    BUSY: _Busy,
    (PRESENTATION, 21): _OutOfRange,
    **{(PRESENTATION, number): _Busy for number in (3, 7, 9, 35)},
    **{(PRESENTATION, number): _NotFound for number in (6, 22, 36)},
    **{(PRESENTATION, number): _Unsupported for number in (10, 23)},
}


def machine_error(error_class: int, number: int, text: str = "") -> MachineError:
    return _KINDS.get((error_class, number), _Refused)(error_class, number, text)
