"""A machine that cycles and counts. It has no task: it catches up whenever it is looked at."""

import math
import random
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Any, Literal, NamedTuple

from euromap.e15.assumed import Layouts, shipped_layouts
from euromap.e15.fields import Encoding
from euromap.e15.simulator.parameters import CYCLE_TIME, QUANTITIES, parameters

Fault = Literal[
    "drop", "late", "cut", "garble", "wrong", "unable", "out_of_sequence", "incorrect", "cancel"
]
"""With the first five the machine takes the command: its answer is lost, is late, is lost with
the connection, is damaged, or is another one. The others answer 195, 196, 197 and 199 instead."""

RECORD_LIMIT = 10_000
_CATCH_UP_LIMIT = 10_000
PRODUCING, PREPARING, TARGET_REACHED, INTERRUPTED, WAITING_FOR_JOB, WAITING_FOR_START = range(6)
OPERATOR, HOST, MACHINE = range(3)
_ANNOUNCED = {"C312": 3, "C313": 3, "C315": 3, "C302": 5, "C306": 5, "C310": 5, "C314": 11}


class Taken(NamedTuple):
    """A command that could change the machine, whether or not the machine then agreed."""

    time: float
    """`time.monotonic()`"""
    number: int
    values: dict[str, Any]
    accepted: bool


@dataclass
class Injected:
    fault: Fault
    on: int | None
    skip: int
    delay: float


@dataclass
class Sampler:
    """Part 5's state."""

    mode: dict[str, int] | None = None
    groups: dict[int, tuple[int, ...]] = field(default_factory=dict)
    running: bool = False
    wait: int = 0
    """Cycles until the next sample begins; negative: until it is asked for."""
    cycles: list[dict[int, str]] = field(default_factory=list)

    @property
    def ready(self) -> bool:
        return self.mode is not None and len(self.cycles) >= self.mode["sample_size"]


class SimulatedMachine:
    """An injection moulding machine at `address`, for a `Simulator` to serve.

    With `producing`, it makes a shot every `cycle_time` seconds from the start. With
    `netstal=False` it lacks Netstal's telegrams, and takes 007 1 and 013.
    """

    def __init__(
        self,
        address: int = 1,
        *,
        producing: bool = False,
        cycle_time: float = 10.0,
        netstal: bool = True,
        layouts: Layouts | None = None,
    ) -> None:
        self.address = address
        self.cycle_time = cycle_time
        self.netstal = netstal
        self.layouts = layouts or shipped_layouts()
        self.machine_code = f"{2009018100 + address} {'SIMULATED-1750-530':>20}"
        self.manufacturer = 11 if netstal else 0
        self.mode = 4
        self.status, self.reason = INTERRUPTED, 0
        self.alarms: list[str] = []
        """Newest first."""
        self.clock_offset = timedelta()
        self.encoding: Encoding = "ascii"
        self.data_set: bytes | None = None
        """As last loaded, until a setting changes."""
        self.licence: bytes | None = None
        """Set it, and the interface is inactive until 583 brings these bytes."""
        self.sampler = Sampler()
        self.missing: set[int] = set()
        """SPC parameters that are sent as ######."""
        self.disturbance: dict[int, float] = {}
        """Factors on the SPC parameters of the running cycle, by their numbers."""
        self.logging, self.log_size = False, 1000
        self.change_log: deque[dict[str, Any]] = deque()
        self.silent = False
        self.lacks: set[int] = set()
        """Telegrams that get 198."""
        self.short_status = False
        """Send 108 without a blank reason, as older machines do."""
        self.overflowing: set[str] = set()
        """Fields of telegrams, such as `cycle_time`, that are filled with `*`."""
        self.unpadded = False
        """Send variables without their leading blanks."""
        self.decimal_comma = False
        self.strict = False
        """After a request in the standard answer, answer any other telegram with 196."""
        self.sequence_errors = 0
        self.deaf_for = 0.0
        """Seconds after each answer in which it misses a telegram."""
        self.reset_after = math.inf
        """Seconds without a telegram after which it resets its interface (Part 1, 4)."""
        self.busy_until = 0.0
        """Until this `time.monotonic()` it answers 198 to all but 000 and 001."""
        self.delay = 0.0
        """Seconds before each answer."""
        self.taken: deque[Taken] = deque(maxlen=RECORD_LIMIT)
        self.asked: deque[int] = deque(maxlen=1000)
        """The numbers of the last telegrams received."""
        self.resets = 0
        self.wishes: deque[tuple[str, Any]] = deque(maxlen=16)
        self.verdicts: deque[tuple[str, Any, bool]] = deque(maxlen=16)
        """How the central computer answered each wish."""
        self.faults: list[Injected] = []
        self.announcements: dict[object, dict[int, None]] = {}
        """For each central computer, the requests that it has yet to see."""
        self.holders: dict[str, object] = {}
        """Who has the change log, the data sets, and the running transfer."""
        self.boots = 0
        self._values: dict[str, float | str | None] = {f"T{CYCLE_TIME.running}": cycle_time}
        self._random = random.Random(address)
        self._next_id = 4711
        self._cycle_ends = 0.0
        self._stopping = False
        if producing:
            self.start()

    def value(self, name: str) -> float | str | None:
        """The parameter's value, or None if it is invalid."""
        return self._values.get(name, parameters()[name].initial)

    def count(self, name: str) -> int:
        """The parameter's value as a whole number."""
        return int(self.value(name) or 0)

    def show(self, name: str) -> str:
        """The parameter's value as the machine would send it."""
        return parameters()[name].show(self.value(name))

    def set(self, name: str, value: float | str | None, originator: int = OPERATOR) -> None:
        """Change a parameter, as the operator does. None makes it invalid (`#`)."""
        parameter, old = parameters()[name], self.show(name)
        self._values[name] = value
        if not parameter.settable or old == self.show(name):
            return
        self.data_set = None
        if name in _ANNOUNCED:
            self.announce(_ANNOUNCED[name])
        if self.logging:
            now = self.clock
            self.change_log.append(
                {
                    "id": self._next_id,
                    "parameter": name,
                    "text": parameter.text or name,
                    "old": old.strip(),
                    "new": self.show(name).strip(),
                    "unit": parameter.unit,
                    "originator": originator,
                    "user": self.value("C314") or "",
                    "date": f"{now:%Y.%m.%d}",
                    "time": f"{now:%H:%M:%S}",
                    "cycle": self.count("C325"),
                }
            )
            self._next_id += 1
            if len(self.change_log) == 1:  # 9.2: only when the log was empty before
                self.announce(571, self.holders.get("log", "nobody"))
            while len(self.change_log) > self.log_size:
                self.change_log.popleft()

    @property
    def clock(self) -> datetime:
        """What the machine's screen shows, whatever zone that is in."""
        return datetime.now(UTC) + self.clock_offset

    @property
    def cycle_ends(self) -> float | None:
        """The `time.monotonic()` at which the running cycle ends, or None if none is running."""
        return self._cycle_ends if self.status == PRODUCING else None

    def start(self) -> None:
        """Start production, as the operator does."""
        self.advance()
        if self.status != PRODUCING:
            self._cycle_ends = time.monotonic() + self.cycle_time
            self.alarms = []  # 4.10: a new cycle clears the buffer
            self.change_status(PRODUCING)
        self._stopping = False

    def stop(self, alarms: Sequence[str] = (), reason: int = 1) -> None:
        """Stop at once, for these alarms in the order that they came."""
        self.advance()
        self.alarms = [*reversed(alarms), *self.alarms][-9:]
        self.change_status(INTERRUPTED, reason)

    def stop_at_cycle_end(self) -> None:
        """Stop when the running cycle has ended."""
        self._stopping = True

    def change_status(self, status: int, reason: int = 0) -> None:
        """Set the production status and its reason, and announce the change."""
        self.status, self.reason = status, reason
        self.announce(8)

    def change_mode(self, mode: int) -> None:
        """Set the operating mode, and announce the change."""
        self.mode = mode
        self.announce(9)

    def power_cycle(self, busy_for: float = 0.0) -> None:
        """Off and on behind a connection that stays, as with a converter."""
        self.busy_until = time.monotonic() + busy_for
        self.stop(reason=0)
        self.boots += 1
        self.holders.clear()
        self.sampler = Sampler()
        for pending in self.announcements.values():
            pending.clear()
        self.announce(1)

    def wish(self, operation: str, subject: str | Sequence[str]) -> None:
        """What the operator starts: `load`, `save`, `query` or `erase` a data set by its name,
        or `send` or `fetch` a list of variables."""
        self.wishes.append((operation, subject))

    def inject(
        self, fault: Fault, *, on: int | None = None, skip: int = 0, delay: float = 1.0
    ) -> None:
        """Spoil one exchange: the next, or the next with telegram `on`, after `skip` of them."""
        self.faults.append(Injected(fault, on, skip, delay))

    def take_fault(self, number: int) -> Injected | None:
        """Return and use up the fault that was injected for telegram `number`, if any."""
        for injected in self.faults:
            if injected.on in (None, number):
                injected.skip -= 1
                if injected.skip < 0:
                    self.faults.remove(injected)
                    return injected
        return None

    def announce(self, request: int, to: object = None) -> None:
        """Put a request into the standard answer, for one central computer (`to`) or for all."""
        for computer, pending in self.announcements.items():
            if to in (None, computer):
                pending[request] = None

    def preset(self, finished_lots: int, parts_in_lot: int, reject_parts: int) -> None:
        """Set the job's counters."""
        parts = finished_lots * self.count("C306") + parts_in_lot
        self._values |= {"C317": finished_lots + 1, "C316": parts_in_lot, "C324": parts}
        self._values["C1003"] = reject_parts

    def begin_job(self) -> None:
        """Start a new job, with its counters at zero."""
        self.preset(0, 0, 0)
        self._values |= {"C318": 0, "C325": 0}
        self.change_status(INTERRUPTED)

    def settings(self) -> bytes:
        """The data set that an upload gives."""
        if self.data_set is None:
            names = (name for name, p in parameters().items() if p.settable and name[0] != "C")
            lines = (f"{name}={self.show(name).strip()}\r\n" for name in names)
            self.data_set = "".join(lines).encode("ascii")
        return self.data_set

    def load_settings(self, data: bytes) -> None:
        """Take over a downloaded data set."""
        for line in data.decode("latin-1").splitlines():
            name, _, text = line.partition("=")
            parameter = parameters().get(name)
            if parameter and parameter.settable and parameter.decimals is not None:
                self.set(name, parameter.parse(text), HOST)
        self.data_set = data

    def advance(self) -> None:
        """Run the cycles that have ended by now."""
        now = time.monotonic()
        self._cycle_ends = max(self._cycle_ends, now - _CATCH_UP_LIMIT * self.cycle_time)
        while self.status == PRODUCING and self._cycle_ends <= now:
            self._cycle_ends += self.cycle_time
            self.cycle()

    def cycle(self) -> None:
        """One shot. A test calls it to produce without waiting."""
        cavities = self.count("C303")
        self._add("C325", 1)
        if self._random.random() < 0.02:
            self._add("C318", 1)
            self._add("C1003", cavities)
        else:
            self._add("C324", cavities)
            self._add("C316", cavities)
        if self.count("C316") >= self.count("C306"):
            self._values |= {"C337": self.count("C316"), "C316": 0}
            self._values |= {"C335": self.count("C336") + 1, "C336": self.count("C324")}
            self._add("C317", 1)
            self._add("C334", 1)
        self._sample()
        self.disturbance = {}
        if self.count("C330") and self.count("C324") >= self.count("C302"):
            self.change_status(TARGET_REACHED)
        elif self._stopping:
            self.change_status(INTERRUPTED)

    def _add(self, name: str, amount: int) -> None:
        self._values[name] = self.count(name) + amount

    def _sample(self) -> None:
        sampler = self.sampler
        if not sampler.running or sampler.mode is None or sampler.ready or sampler.wait < 0:
            return
        if sampler.wait:
            sampler.wait -= 1
            return
        values = {96: f"{self.clock:%H%M%S}", 97: f"{self.clock:%y%m%d}"}
        for q in QUANTITIES:
            nominal = self.cycle_time if q is CYCLE_TIME else q.nominal
            nominal *= self.disturbance.get(q.spc_number, 1.0)
            values[q.spc_number] = f"{self._random.gauss(nominal, nominal / 200):.{q.decimals}f}"
        counters = {90: self.count("C317") - 1, 92: self.count("C316"), 94: self.count("C325")}
        for number, count in counters.items():
            values[number], values[number + 1] = map(str, divmod(count, 10**6))
        sampler.cycles.append({n: text for n, text in values.items() if n not in self.missing})
        self._add("C326", 1)
        if sampler.ready and sampler.mode["polling"] == self.layouts.codes["announce_samples"]:
            self.announce(self.layouts["ask_sample"].number)
