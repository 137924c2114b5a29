"""Who may do what, as docs/security.md has it, and inputs that each method would accept.

It is written apart from the mirrors on purpose: a new writable node or method fails the matrix
until it has a line here.
"""

import re
import struct
from dataclasses import dataclass
from datetime import UTC, datetime

from asyncua import ua

from opcua_bridge.model import Role

Type = ua.VariantType
NAME = "SET1"


@dataclass(frozen=True)
class Rule:
    role: Role
    changes: bool = False
    """Needs `writable`."""
    moves: bool = False
    """Needs `remote_start`."""


LOOK = Rule(Role.observer)
OPERATOR, OPERATE = Rule(Role.operator), Rule(Role.operator, changes=True)
ENGINEER, ENGINEERING = Rule(Role.engineer), Rule(Role.engineer, changes=True)
MOVE = Rule(Role.engineer, changes=True, moves=True)

# The first match counts. A path with dots is the plant's, one with slashes a companion model's.
RULES = {
    r"/Server/(GetMonitoredItems|ResendData)": LOOK,
    r"\.(ReadVariables|(Read|Describe)QualityData|Spc\.ReadSetup|ChangeLog\.Read)": LOOK,
    r"\.(ReadErrorText|SdoRead|DataSets\.(List|Get|Versions))": LOOK,
    r"/(GetProductionDataset(List|Information)|GenerateFileForRead)": LOOK,
    r"\.(DataSets\.(StartUpload|Cancel)|Programs\.Store)": OPERATOR,
    r"\.AlarmSummary\.AcknowledgeAll": OPERATOR,
    r"/(UserMachineName|LocationName|CurrentLotName|StandstillReasons)": OPERATOR,
    r"\.Alarms\.\w+\.(Acknowledge|AddComment)": OPERATOR,
    r"\.DataSets\.(Put|Delete|Restore)|/(GenerateFileForWrite|CloseAndCommit)": ENGINEER,
    r"\.StartCycle": MOVE,
    r"\.(LoadJob|LoadTarget|SetClock|Spc\.TakeSample|Programs\.Activate)": OPERATE,
    r"\.(Parameters|Channels\.\d\d)\.([A-Z]{2}|MW\.\w+|ControlWord(\.\w+)?)": OPERATE,
    r"/(SetCyclicJobData|NominalParts|SetMachineTime|SwitchOn|SwitchOff)": OPERATE,
    r"/(SetValue|SecondSetValue|SetValueActive)": OPERATE,
    r"\.(ControlProduction|PresetCounters|WriteVariables|Variables\..+)": ENGINEERING,
    r"\.(ActivateLicence|Spc\.Control|DataSets\.StartDownload)|/StopAtCycleEnd": ENGINEERING,
    r"\.(Programs\.Load|MouldChange\.(Prepare|Begin|Finish))": ENGINEERING,
    r"\.(SdoWrite|SensorType|Span|AlarmBlock\.(Reset|Snapshot))": ENGINEERING,
}


def rule_for(path):
    if tag := re.fullmatch(r"([^.]+)\.Commands\.(.+)\.(Execute|Inputs\.\w+)", path):
        rule = rule_for(f"{tag[1]}.{tag[2]}")
        return rule if tag[3] == "Execute" or rule is None else Rule(rule.role)
    found = (rule for pattern, rule in RULES.items() if re.search(f"(?:{pattern})$", path))
    return next(found, None)


def _text(text):
    return struct.pack("<i", len(text)) + text.encode()


_FILE_SYSTEM = struct.pack("<i", 4)
_STRUCTURES = {
    "GenerateFileForRead": _FILE_SYSTEM + _text(NAME),
    "GenerateFileForWrite": _FILE_SYSTEM + _text("SET2") + struct.pack("<i", 0),
}
_BY_NAME = {
    "Names": ["S031"],
    "Values": ["90.0"],
    "NameFilter": "*",
    "MouldId": "",
    "Index": 0x6125,
    "Licence": b"1" * 32,
}
_BY_TYPE = {
    Type.Boolean: False,
    Type.String: NAME,
    Type.ByteString: b"zero",
    Type.Double: 1.0,
    Type.LocalizedText: ua.LocalizedText("seen"),
}


async def input_for(client, method, argument):
    """A value that would be sent if the caller were allowed to."""
    data_type = argument.DataType
    if data_type == ua.NodeId(ua.ObjectIds.TimeZoneDataType):
        return ua.Variant(ua.TimeZoneDataType())
    if data_type.NamespaceIndex:
        encoding = (await client.get_node(data_type).read_data_type_definition()).DefaultEncodingId
        body = _STRUCTURES.get(re.split("[./]", method)[-1], b"\0")
        return ua.Variant(ua.ExtensionObject(TypeId=encoding, Body=body), Type.ExtensionObject)
    type_ = (
        Type.Double if data_type.Identifier == ua.ObjectIds.Duration else Type(data_type.Identifier)
    )
    if type_ is Type.DateTime:
        return ua.Variant(datetime.now(UTC))
    value = _BY_TYPE.get(type_, 1)
    if argument.Name == "Command" and method.endswith("ControlProduction"):
        value = 0
    return ua.Variant(
        _BY_NAME.get(argument.Name, [value] if argument.ValueRank > 0 else value), type_
    )


_E15_POLLS = {0, 1, 3, 5, 6, 8, 9, 10, 11, 31, 204, 206, 207, 571, 731}


def is_poll(protocol, words):
    """Whether a request, in the wire monitor's words, is one that the bridge sends unasked."""
    if protocol == "euromap15":
        # With these values, 570 only asks whether the machine still logs changes.
        return int(words[4:7]) in _E15_POLLS or bool(re.search(": 570 .*logging=2, size=0$", words))
    if protocol == "euromap17":
        return all(
            re.match("read |standard question|EOT|upload (DI|DM|CN) |ACK block", part)
            for part in words.split("; ")
        )
    if protocol == "euromap63":
        return not re.search(r"; (SET|UPLOAD|DOWNLOAD) ", words)
    return "write" not in words.lower()


def declines(words, heard):
    """Whether this is the 098 that EUROMAP 15 (Part 1, 8.5.1) demands for the machine's request.

    A machine that an earlier config set sampling goes on asking for 204. `heard` is newest first.
    """
    if not (report := re.fullmatch(r"(\d\d): 098 .*: telegram=(\d+)", words)):
        return False
    answer = next((it for it in heard if it.startswith(f"{report[1]}: 100 ")), "")
    return answer.endswith(f"request={report[2]}")
