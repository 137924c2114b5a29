"""Every telegram whose layout is documented. The others are in data/assumed-layouts.yaml.

Clauses: `1:7.1` is Part 1, 7.1; `4:2.3` is Part 4, 2.3; `N:4.2` is Netstal's manual, 4.2.
"""

from euromap.e15.fields import Binary, Code, Field, Number, Prose, Records, Series, Text
from euromap.e15.layout import Layout

LICENCE_LIMIT = 8192

DOCUMENTED: dict[int, Layout] = {}


def _declare(
    number: int, title: str, clause: str, *fields: Field, to: tuple[int, ...] = ()
) -> Layout:
    """A command is answered by one of the telegrams in `to`."""
    layout = DOCUMENTED[number] = Layout(number, title, clause, fields, to)
    return layout


_ACK = Number("accepted", 1)
_REASON = Number("reason", 1, optional=True)
_REJECTED = Code("telegram", 3)

# Part 1
QUESTION = _declare(0, "standard question", "1:7.1", to=(100,))
ANSWER = _declare(100, "standard answer", "1:7.2", Code("request", 3))
IDENTIFY = _declare(1, "request for identification", "1:7.1", to=(101,))
IDENTIFICATION = _declare(
    101,
    "identification",
    "1:7.3",
    Number("version", 2),
    Code("manufacturer", 3),
    Prose("machine_code", 35),
)
REPORT_SEQUENCE = _declare(96, "out of sequence", "1:8.4.1", to=(124,))
REPORT_CONTENTS = _declare(97, "incorrect contents", "1:8.6.1", _REASON, to=(124,))
REPORT_UNKNOWN = _declare(98, "not implemented", "1:8.5.1", _REJECTED, to=(124,))
CANCEL = _declare(99, "cancel transfer", "1:8.3.1", to=(124,))
TRANSFER_ACK = _declare(124, "transfer acknowledgement", "1:7.3", _ACK)
UNABLE = _declare(195, "not able to answer", "1:8.2")
OUT_OF_SEQUENCE = _declare(196, "out of sequence", "1:8.4.2")
INCORRECT = _declare(197, "incorrect contents", "1:8.6.2", _REASON)
NOT_IMPLEMENTED = _declare(198, "not implemented", "1:8.5.2", _REJECTED)
CANCELLED = _declare(199, "cancel transfer", "1:8.3.2")

# Part 2, as Netstal's manual gives it
_JOB = (Text("job_number", 12), Text("part_number", 12), Text("data_set_number", 12))
_TARGET = (Number("lots", 12), Number("parts_per_lot", 12))
LOAD_JOB = _declare(2, "load job", "N:4.2", *_JOB, to=(102,))
JOB_ACK = _declare(102, "job acknowledgement", "N:4.2", _ACK)
ASK_JOB = _declare(3, "request for job", "N:4.3", to=(103,))
JOB = _declare(103, "job", "N:4.3", *_JOB)
LOAD_TARGET = _declare(4, "load target", "N:4.4", *_TARGET, to=(104,))
TARGET_ACK = _declare(104, "target acknowledgement", "N:4.4", _ACK)
ASK_TARGET = _declare(5, "request for target", "N:4.5", to=(105,))
TARGET = _declare(105, "target", "N:4.5", *_TARGET)
ASK_COUNTERS = _declare(6, "request for job status", "N:4.6", to=(106,))
COUNTERS = _declare(
    106,
    "job status",
    "N:4.6",
    Number("finished_lots", 12),
    Number("parts_in_lot", 12),
    Number("reject_parts", 6),
    Number("cycle_time", 6),  # in 10 ms
    Number("cavities", 3),
)
CONTROL = _declare(7, "production control", "N:4.7", Number("command", 1), to=(107,))
CONTROL_ACK = _declare(107, "control acknowledgement", "N:4.7", _ACK)
ASK_PRODUCTION = _declare(8, "request for production status", "N:4.8", to=(108,))
PRODUCTION = _declare(
    108,
    "production status",
    "N:4.8",
    Number("status", 1),
    Code("reason", 2, optional=True),  # older machines end before it
)
ASK_MODE = _declare(9, "request for machine status", "N:4.9", to=(109,))
MODE = _declare(109, "machine status", "N:4.9", Number("mode", 1))
ASK_ALARMS = _declare(10, "request for alarms", "N:4.10", to=(110,))
ALARMS = _declare(110, "alarms", "N:4.10", Series("alarms", 36, Text("alarm", 4)))
ASK_OPERATOR = _declare(11, "request for operator", "N:4.11", to=(111,))
OPERATOR = _declare(111, "operator", "N:4.11", Text("operator", 12))
SET_CLOCK = _declare(
    12,
    "load time and date",
    "N:4.12",
    Number("second", 2),
    Number("minute", 2),
    Number("hour", 2),
    Number("day", 2),
    Number("weekday", 1),
    Number("month", 2),
    Number("year", 2),
    to=(112,),
)
CLOCK_ACK = _declare(112, "time acknowledgement", "N:4.12", _ACK)
PRESET_ACK = _declare(113, "preset acknowledgement", "N:7.2", _ACK)

# Part 4
_NAMES = Series("names", 40, Text("a designation", 5), grows=True)
_RECORDS = Records("variables", 40, 5)
ASK_SPECIFICATION = _declare(30, "request for variable specification", "4:2.1", to=(131, 132))
ASK_VARIABLES = _declare(31, "request for variables", "4:2.1", _NAMES, to=(131,))
LOAD_VARIABLES = _declare(32, "load variables", "4:2.1", _RECORDS, to=(134,))
TAKE_VARIABLES = _declare(34, "variables acknowledgement", "4:2.1", _ACK, to=(134,))
VARIABLES = _declare(131, "variables", "4:2.3", _RECORDS)
WANTED_VARIABLES = _declare(132, "variables wanted", "4:2.3", _NAMES)
VARIABLES_ACK = _declare(
    134,
    "variables acknowledgement",
    "4:2.3",
    _ACK,
    Series("results", 5, Number("result", 1), grows=True),
)

# Part 5
CONTROL_SAMPLING = _declare(
    202, "control sampling", "N:6.4", Number("command", 1), Number("delay", 3), to=(302,)
)

# Netstal: indexed variables
_LONG_NAMES = Series("names", 40, Text("a designation", 12), grows=True)
_LONG_RECORDS = Records("variables", 40, 12)
ASK_INDEXED = _declare(731, "request for indexed variables", "N:5.3", _LONG_NAMES, to=(831,))
LOAD_INDEXED = _declare(732, "load indexed variables", "N:5.3", _LONG_RECORDS, to=(134,))
INDEXED = _declare(831, "indexed variables", "N:5.3", _LONG_RECORDS)

# Netstal: quality data
_BLOCK = Code("block", 4)
ASK_QUALITY = _declare(560, "request for quality data", "N:8.2", Code("selection", 4), to=(660,))
QUALITY_ACK = _declare(660, "quality data acknowledgement", "N:8.3", _ACK)
ASK_QUALITY_BLOCK = _declare(561, "request for quality block", "N:8.4", _BLOCK, to=(661, 662))
QUALITY_BLOCK = _declare(661, "quality block", "N:8.5", _BLOCK, Binary("data", 36))
QUALITY_END = _declare(662, "end of quality data", "N:8.6", _BLOCK)

# Netstal: the parameter change log
REGISTER_LOG = _declare(
    570, "register for change log", "N:9.2", Number("logging", 1), Number("size", 5), to=(670,)
)
LOG_ACK = _declare(
    670, "change log registration", "N:9.2", _ACK, Number("logging", 1), Number("size", 5)
)
ASK_CHANGE = _declare(571, "request for change", "N:9.3", Number("last_id", 10), to=(671,))
CHANGE = _declare(
    671,
    "change",
    "N:9.3",
    Number("id", 10),
    Prose("parameter", 20),
    Prose("text", 60),
    Prose("old", 40),
    Prose("new", 40),
    Prose("unit", 10),
    Number("originator", 1),
    Prose("user", 20),
    Prose("date", 10),
    Prose("time", 8),
    Number("cycle", 10),
    Number("remaining", 5),
)

# Netstal: extended settings
_SIZES = (Number("data_set_size", 5), Number("variable_size", 5))
SET_ENCODING = _declare(580, "set encoding", "N:10.2", Number("encoding", 1), to=(680,))
ENCODING = _declare(680, "encoding", "N:10.2", Number("encoding", 1))
REGISTER_DATA_SETS = _declare(581, "register for data sets", "N:10.3", to=(681,))
DATA_SETS_ACK = _declare(681, "data set registration", "N:10.3", _ACK)
SET_SIZES = _declare(582, "set telegram sizes", "N:10.4", *_SIZES, to=(682,))
SIZES = _declare(682, "telegram sizes", "N:10.4", *_SIZES)
ACTIVATE = _declare(
    583, "activate interface", "N:10.5", Binary("licence", LICENCE_LIMIT), to=(683,)
)
ACTIVATION = _declare(683, "activation", "N:10.5", _ACK, Number("error", 2), Text("expires", 10))
