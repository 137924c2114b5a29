"""Which tokens are read, the points that they fill, and how a record is shown in those."""

from collections.abc import Awaitable, Callable, Iterable, Mapping
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

from euromap.e63 import Token, as_number, as_text
from euromap.e63.description import TokenType
from euromap.e63.profile import Role, matches
from euromap.e63.records import Row
from euromap.e63.syntax import as_count, is_string
from opcua_bridge.model import ENGINEER, DataType, Device, Point, PointSpec, Quality, Request, Value
from opcua_bridge.model.kinds import PointDeclaration, machine
from opcua_bridge.model.kinds.machine import Meaning
from opcua_bridge.protocols.euromap63.config import TOKEN_LIMIT, E63Device, VariableConfig

Write = Callable[[str, Request, Any], Awaitable[None]]
_Convert = Callable[[str], Value]

DURATIONS = (Meaning.cycle_time, Meaning.injection_time, Meaning.metering_time)
_DATA_TYPES = {"A": DataType.String, "N": DataType.Double, "B": DataType.Boolean}
_TYPES: dict[str, TokenType] = {"text": "A", "number": "N", "boolean": "B"}
_UNREADABLE = "?"
_WRITABLE = "writable_tokens"


def text_of(field: str) -> str | None:
    return None if field == _UNREADABLE else as_text(field)


def _boolean(field: str) -> bool | None:
    number = as_number(field)
    return None if number is None else number != 0


def _constant(value: int, field: str) -> int | None:
    return None if as_count(field) is None else value


_CONVERTERS: dict[str, _Convert] = {"A": text_of, "N": as_number, "B": _boolean}
# The standard knows no lots, so a job is one lot.
_NODES: tuple[tuple[PointDeclaration, Role, _Convert], ...] = (
    (machine.JOB_NUMBER, "job_number", text_of),
    (machine.PART_NUMBER, "part_number", text_of),
    (machine.DATA_SET_NUMBER, "data_set_number", text_of),
    (machine.OPERATOR, "operator", text_of),
    (machine.CAVITIES, "cavities", as_count),
    (machine.TARGET_LOTS, "target_parts", partial(_constant, 1)),
    (machine.TARGET_PARTS_PER_LOT, "target_parts", as_count),
    (machine.FINISHED_LOTS, "parts", partial(_constant, 0)),
    (machine.PARTS_IN_LOT, "parts", as_count),
    (machine.REJECT_PARTS, "reject_parts", as_count),
    (machine.CYCLE_COUNTER, "cycle_counter", as_count),
)
_spec = lru_cache(maxsize=4096)(PointSpec)


class Tokens:
    def __init__(self, device: Device, config: E63Device) -> None:
        self._device = device
        self._variables = config.variables
        self.named = [variable.name for variable in config.variables]
        self.profile = config.chosen_profile
        self._write: Write | None = None
        self.listed: dict[str, Token] | None = None
        """GETID's answer. None if the machine has none."""
        self.read: dict[str, Token] = {}
        """The tokens of the reports."""
        self.roles: dict[Role, str] = {}
        self._shown: dict[str, list[tuple[Point, _Convert]]] = {}
        self._setpoints: dict[str, list[str]] = {}
        """The numeric setpoints of each unit."""

    def write_with(self, write: Write) -> None:
        """What was writable at the last run is so from the start, for clients that look once."""
        self._write, device = write, self._device
        for name in str(device.facts.get(_WRITABLE, "")).split():
            if point := device.points.get(machine.VARIABLES + name):
                run = partial(write, name)
                device.add_point(
                    point.path, point.spec, write=run, access=ENGINEER, discovered=True
                )

    def candidates(self) -> list[str]:
        """The tokens to ask for. One that the machine lacks would fail the whole report."""
        profile, named = self.profile, self.named
        exact = [name for name in named if "*" not in name]
        if (listed := self.listed) is None:
            return list(dict.fromkeys([*profile.required, *exact]))
        wanted = list(self._roles_among(listed).values())
        wanted += [name for name in profile.meanings if name in listed]
        wanted += [name for name in exact if name in listed]
        for patterns in ([name for name in named if "*" in name], profile.read):
            wanted += [name for name in listed if matches(name, patterns)]
        tokens = [name for name in dict.fromkeys(wanted) if name not in ("DATE", "TIME", "COUNT")]
        if len(tokens) > TOKEN_LIMIT:
            self._device.report(f"{len(tokens)} tokens match, but only {TOKEN_LIMIT} are read")
        return tokens[:TOKEN_LIMIT]

    def _roles_among(self, names: Iterable[str]) -> dict[Role, str]:
        """The clock is only written."""
        found: dict[Role, str] = {}
        for role, choices in self.profile.roles.items():
            for name in choices if role != "clock" else ():
                if name in names:
                    found.setdefault(role, name)
        return found

    def config_of(self, name: str) -> VariableConfig:
        """The entry that names the token, or else the first whose pattern matches it."""
        entries = [each for each in self._variables if matches(name, (each.name,))]
        return min(entries, key=lambda each: each.name != name, default=_UNCONFIGURED)

    def describe(self, name: str, sample: str = "") -> Token:
        """What GETID says, under the config's corrections. Without it, `sample` tells the type."""
        config, token = self.config_of(name), (self.listed or {}).get(name)
        if token is None:
            is_text = matches(name, self.profile.texts) or is_string(sample)
            token = Token(name, "A" if is_text else "N", writable=not name.startswith("Act"))
        if config.type and _TYPES[config.type] != token.type:
            token = replace(token, type=_TYPES[config.type], digits=None, decimals=None)
        unit = config.unit or self.profile.unit(token.unit)
        return replace(token, unit=unit, description=config.description or token.description)

    def for_role(self, role: Role) -> Token | None:
        """The token that a command sets. Without GETID, the machine's answer tells if it has it."""
        names = self.profile.roles.get(role, ())
        found = (name for name in names if self.listed is None or name in self.listed)
        return next((self.read.get(name) or self.describe(name) for name in found), None)

    def meaning(self, name: str) -> str:
        return self.config_of(name).meaning or self.profile.meanings.get(name, "")

    def adopt(self, samples: Mapping[str, str], max_age: float) -> None:
        """Define the points of these tokens, and remove those of the tokens read before."""
        device = self._device
        self.read = {name: self.describe(name, sample) for name, sample in samples.items()}
        self.roles = self._roles_among(self.read)
        device.remember(**{_WRITABLE: " ".join(n for n, t in self.read.items() if t.writable)})
        self._shown = {name: [self._variable(name, max_age)] for name in self.read}
        self._setpoints = {}
        for name, token in self.read.items():
            if (token.writable or name.startswith("Set")) and token.type == "N" and token.unit:
                self._setpoints.setdefault(token.unit, []).append(name)
        nodes = list(_NODES)
        if cycle_time := self.roles.get("cycle_time"):
            nodes.append((machine.CYCLE_TIME, "cycle_time", partial(self.seconds, cycle_time)))
        for declared, role, convert in nodes:
            if role in self.roles:
                point = declared.add(device, max_age=max_age, discovered=True)
                self._shown[self.roles[role]].append((point, convert))
        kept = {point.path for shown in self._shown.values() for point, _ in shown}
        lacking = [name for name in self.named if "*" not in name and name not in self.read]
        for name in lacking:
            spec = _spec(_DATA_TYPES[self.describe(name).type])
            point = device.add_point(machine.VARIABLES + name, spec)
            point.fail(Quality.BadNotFound)
            kept.add(point.path)
        if lacking:
            device.report(f"the machine does not have {', '.join(lacking[:20])}")
        ours = {machine.CYCLE_TIME.path, *(declared.path for declared, _, _ in _NODES)}
        for path in list(device.points):
            if path not in kept and (path in ours or path.startswith(machine.VARIABLES)):
                device.remove_point(path)

    def _variable(self, name: str, max_age: float) -> tuple[Point, _Convert]:
        token, meaning = self.read[name], self.meaning(name)
        if meaning in DURATIONS and token.unit not in ("", "s", "ms"):
            meaning = ""  # the views know no other unit of time
        path = machine.VARIABLES + name
        if (old := self._device.points.get(path)) and old.spec.unit != token.unit:
            old.fail(Quality.BadWaitingForInitialData)
        point = self._device.add_point(
            path,
            _spec(_DATA_TYPES[token.type], token.description, token.unit, meaning=meaning),
            max_age=max_age,
            write=partial(self._write, name) if self._write and token.writable else None,
            access=ENGINEER,
            discovered=True,
        )
        return point, _CONVERTERS[token.type]

    def seconds(self, name: str, field: str) -> float | None:
        """None if the token's unit is no known unit of time."""
        number, scale = as_number(field), self.profile.seconds.get(self.read[name].unit)
        return None if number is None or scale is None else round(number * scale, 9)

    def suggests_new_unit(self, before: Row, row: Row) -> bool:
        """Whether all setpoints of one unit have changed at once, except those that were 0."""
        for names in self._setpoints.values():
            same = [name for name in names if before.get(name) == row.get(name)]
            if len(names) - len(same) > 1 and not any(as_number(row.get(n, "")) for n in same):
                return True
        return False

    def field(self, row: Row, role: Role) -> str:
        return row.get(self.roles.get(role, ""), _UNREADABLE)

    def status(self, row: Row) -> str:
        """The five characters of ActStsMach, or none."""
        status = as_text(self.field(row, "status")).strip().upper()
        return status if len(status) == 5 else ""

    def points_of(self, names: Iterable[str]) -> list[Point]:
        return [point for name in names for point, _ in self._shown.get(name, ())]

    def show(self, row: Row, at: float) -> None:
        for name, shown in self._shown.items():
            field = row.get(name)
            for point, convert in shown:
                if field is None:
                    point.fail(Quality.BadNotFound, at)
                elif (value := convert(field)) is not None:
                    point.set(value, at)
                elif as_text(field).strip("?* "):
                    point.fail(Quality.BadTypeMismatch, at)
                else:
                    point.fail(Quality.BadSensorFailure, at)


_UNCONFIGURED = VariableConfig(name="*")
