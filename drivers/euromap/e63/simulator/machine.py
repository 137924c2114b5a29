"""What a simulated machine knows: its tokens, its shots and its alarms."""

import json
import math
import time
from collections import deque
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from euromap.e63.description import Token
from euromap.e63.errors import PRESENTATION, machine_error
from euromap.e63.syntax import as_number, as_text, as_time, is_string

Value = float | str
_ZONES = range(1, 5)


def _number(name: str, value: float, unit: str = "", decimals: int = 0) -> tuple[Token, Value]:
    writable = name.startswith(("Set", "@Set"))
    return Token(name, "N", 4 if decimals else 10, decimals, writable, unit, name), value


def _text(name: str, value: str = "", length: int = 40) -> tuple[Token, Value]:
    return Token(name, "A", length, 0, name.startswith("Set"), "", name), value


def _standard_tokens() -> list[tuple[Token, Value]]:
    counters = ("ActCntCyc", "ActCntCycRej", "ActCntPrt", "ActCntPrtRej", "SetCntCyc")
    return [
        _text("ActStsMach", length=5),
        _text("SetTimMach", length=14),
        _text("SetDescJob", "JOB-2001"),
        _text("SetDescPrt", "LID-63"),
        _text("SetDescMld", "M-4711"),
        _text("SetDescOp", "4711"),
        _text("SetRecMld", "LID-63-A"),
        *(_number(name, 0) for name in counters),
        _number("SetCntPrt", 1_000_000),
        _number("ActCntMld", 4),
        _number("SetTimCyc", 4.0, "Seconds", 2),
        _number("ActTimCyc", 0.0, "Seconds", 2),
        _number("ActTimFill[1]", 0.48, "Seconds", 2),
        _number("ActTimPlst[1]", 1.92, "Seconds", 2),
        _number("ActStrCsh[1]", 4.7, "mm", 2),
        _number("SetStrPlst[1]", 48.5, "mm", 1),
        _number("ActPrsMachHydMax", 112.0, "bar", 1),
        *(_number(f"SetTmpBrlZn[1,{n}]", 200.0 + 5 * n, "Celsius", 1) for n in _ZONES),
        *(_number(f"ActTmpBrlZn[1,{n}]", 200.0 + 5 * n, "Celsius", 1) for n in _ZONES),
        _number("@32000", 17.5, "kWh", 1),
        (Token("@SetLight", "B", 1, 0, True, "", "The light in the mould area"), 0),
    ]


@dataclass(frozen=True)
class Happening:
    kind: str
    """SHOT, ALARMS or CHANGES."""
    time: datetime
    values: dict[str, Value]
    text: str = ""
    """An event's fields after the cycle counter."""


def quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'


class SimulatedMachine:
    """A machine that makes a shot every `cycle_time` seconds while its `mode` is A or S.

    `tokens` and `values` are by name. `mode` is the second character of ActStsMach. `limits` has
    the range of some tokens, `info` the items of GETINFO, and `taken` each SET that was accepted.
    """

    def __init__(self, *, producing: bool = True, cycle_time: float = 4.0) -> None:
        self.mode = "A" if producing else "M"
        self.cycle_time = cycle_time
        self.tokens: dict[str, Token] = {}
        self.values: dict[str, Value] = {}
        for token, value in _standard_tokens():
            self.add(token, value)
        self.limits = {f"SetTmpBrlZn[1,{n}]": (0.0, 450.0) for n in _ZONES}
        self.info: dict[str, str | int] = {
            "MachVendor": "Simulated",
            "MachNbr": "630001",
            "MachDesc": "SIM 110-430",
            "ContrType": "SIM-C",
            "ContrVersion": "1.0",
            "Version": "1.05",
            "CharDef": "850",
            "MaxJobs": 16,
            "MaxReports": 4,
            "MaxArchives": 0,
            "MaxSessions": 4,
        }
        self.max_events = {"CHANGES": 2, "CURRENT_ALARMS": 2, "ALARMS": 2}
        self.alarms: dict[int, str] = {}
        self.taken: deque[tuple[str, Value]] = deque(maxlen=1000)
        self.happenings: deque[Happening] = deque(maxlen=100_000)
        self.clock_offset = timedelta()
        self._last_was_bad = False
        self._last_shot = time.monotonic()

    def add(self, token: Token, value: Value) -> None:
        """Give the machine another token, or replace one."""
        self.tokens[token.name], self.values[token.name] = token, value

    def use_fahrenheit(self) -> None:
        """Keep all temperatures in degrees Fahrenheit."""
        for token in [token for token in self.tokens.values() if token.unit == "Celsius"]:
            self.add(replace(token, unit="Fahrenheit"), float(self.values[token.name]) * 1.8 + 32)
            self.limits.pop(token.name, None)

    def clock(self) -> datetime:
        """The machine's local time."""
        return datetime.fromtimestamp(time.time()) + self.clock_offset  # noqa: DTZ006

    def snapshot(self) -> dict[str, Value]:
        """The present value of each token."""
        status = f"0{self.mode}0{self._last_was_bad:d}{bool(self.alarms):d}"
        return self.values | {"ActStsMach": status, "SetTimMach": f"{self.clock():%H%M%S%Y%m%d}"}

    def field(self, name: str, value: Value) -> str:
        """A token's value as it is written to a file."""
        if isinstance(value, str):
            return quoted(value)
        return "?" if math.isnan(value) else f"{value:.{self.tokens[name].decimals or 0}f}"

    def advance(self) -> None:
        """Make the shots that are due. Every 25th is bad."""
        now = time.monotonic()
        if self.mode not in "AS" or now - self._last_shot > 100 * self.cycle_time:
            self._last_shot = now
        while now - self._last_shot >= self.cycle_time:
            self._last_shot += self.cycle_time
            self.shoot(bad=float(self.values.get("ActCntCyc", 0)) % 25 == 24)

    def shoot(self, *, bad: bool = False) -> None:
        """Finish one cycle now."""
        values, cavities = self.values, float(self.values.get("ActCntMld", 1))
        steps = {"ActCntCyc": 1, "ActCntCycRej": bad}
        for name, step in (steps | {"ActCntPrtRej" if bad else "ActCntPrt": cavities}).items():
            if name in values:
                values[name] = float(values[name]) + step
        wobble = math.sin(float(values.get("ActCntCyc", 0)))
        values["ActTimCyc"] = min(self.cycle_time, 9999.0) + 0.02 * wobble
        values["ActStrCsh[1]"] = 4.7 + 0.05 * wobble
        for zone in _ZONES:
            values[f"ActTmpBrlZn[1,{zone}]"] = (
                float(values[f"SetTmpBrlZn[1,{zone}]"]) + 0.4 * wobble
            )
        self._last_was_bad = bad
        self._note("SHOT")

    def _note(self, kind: str, text: str = "") -> None:
        self.happenings.append(Happening(kind, self.clock(), self.snapshot(), text))

    def raise_alarm(self, number: int, text: str) -> None:
        """Make an alarm active."""
        self.alarms[number] = text
        self._note("ALARMS", f"1,{number:04},{quoted(text)}")

    def clear_alarm(self, number: int) -> None:
        """End an active alarm."""
        text = self.alarms.pop(number)
        self._note("ALARMS", f"0,{number:04},{quoted(text)}")

    def change(self, name: str, value: Value, user: str = "Setter") -> None:
        """Change a setting, as the operator does. It is logged in CHANGES."""
        old, self.values[name] = self.values[name], value
        values = f"{self.field(name, old)},{self.field(name, value)}"
        self._note("CHANGES", f'{name},{values},{quoted(user)},7,""')

    def set(self, name: str, constant: str) -> None:
        """Carry out a SET. Raises MachineError."""
        token = self.tokens.get(name)
        if token is None or not token.writable:
            raise machine_error(PRESENTATION, 20 if token else 22)
        value: Value | None = as_text(constant) if token.type == "A" else as_number(constant)
        if name == "SetTimMach":
            clock = as_time(constant[6:], f"{constant[:2]}:{constant[2:4]}:{constant[4:6]}")
            if clock is None:
                raise machine_error(PRESENTATION, 29)
            self.clock_offset += clock - self.clock()
        elif value is None or is_string(constant) != (token.type == "A"):
            raise machine_error(PRESENTATION, 27 if value is None else 19)
        else:
            low, high = self.limits.get(name, (-math.inf, math.inf))
            if isinstance(value, float) and not low <= value <= high:
                raise machine_error(PRESENTATION, 21)
            self.change(name, value, "Host")
        self.taken.append((name, constant if value is None else value))

    def _settings(self) -> list[str]:
        return [name for name in self.tokens if name.startswith(("SetTmp", "SetStr", "SetTimCyc"))]

    def save(self) -> bytes:
        """The active data set."""
        return json.dumps({name: self.values[name] for name in self._settings()}).encode()

    def load(self, data: bytes) -> None:
        """Activate a data set. Raises MachineError."""
        try:
            given = json.loads(data)
            settings = {name: float(given[name]) for name in self._settings()}
        except (ValueError, KeyError, TypeError, RecursionError):
            raise machine_error(PRESENTATION, 37) from None
        if self.mode in "AS":
            raise machine_error(PRESENTATION, 16)
        self.values |= settings
        self._note("CHANGES", '"DOWNLOAD FROM HOST"')
