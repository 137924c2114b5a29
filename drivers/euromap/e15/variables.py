"""Part 4, and Netstal's indexed variables: reading and writing in as few telegrams as fit."""

import math
import re
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Iterator, Sequence
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from euromap.deadline import Deadline
from euromap.e15 import telegrams as t
from euromap.e15.fields import HEAD, STANDARD_SIZE, VALUE_LIMIT, Variable, encode_text
from euromap.e15.layout import Layout, Telegram
from euromap.e15.machine import Machine
from euromap.errors import (
    BadFrame,
    Busy,
    EuromapError,
    NotFound,
    NumberOutOfRange,
    Refused,
    TextNotEncodable,
    Unsupported,
)

NAME_LIMIT = 12
_PER_STANDARD_TELEGRAM = 5
_PLAN_LIMIT = 64
_NAME = re.compile(rf"[!-~]([ -~]{{0,{NAME_LIMIT - 2}}}[!-~])?")
_NUMBER = re.compile(r" *([+-]?) *(\d+[.,]?\d*|[.,]\d+) *", re.ASCII)
_ZERO_PADDED = re.compile(r" *[+-]?0\d")
# A client's Float holds 80.1 as 80.099998.
_FLOAT_ERROR = 1.2e-7


class _Route(NamedTuple):
    ask: Layout
    load: Layout
    width: int


_SHORT = _Route(t.ASK_VARIABLES, t.LOAD_VARIABLES, 5)
_LONG = _Route(t.ASK_INDEXED, t.LOAD_INDEXED, NAME_LIMIT)


def as_number(text: str) -> float | None:
    match = _NUMBER.fullmatch(text)
    return float(match[1] + match[2].replace(",", ".")) if match else None


def check_name(name: str) -> str:
    if not _NAME.fullmatch(name):
        raise TextNotEncodable(f"a designation has 1 to {NAME_LIMIT} printable ASCII characters")
    return name


@lru_cache(maxsize=4096)
def _can_be_asked(name: str, indexed: bool) -> bool:
    return bool(_NAME.fullmatch(name)) and (indexed or len(name) <= _SHORT.width)


def _why_not_asked(name: str) -> EuromapError:
    try:
        check_name(name)
    except TextNotEncodable as error:
        return error
    return Unsupported(f"{name} has over 5 characters, which needs Netstal's profile")


def _fits(width: int, sizes: Sequence[int], limit: int) -> bool:
    if limit == STANDARD_SIZE and len(sizes) > _PER_STANDARD_TELEGRAM:
        return False
    return HEAD + len(sizes) * (width + 1) + sum(sizes) <= limit


@lru_cache(maxsize=512)
def _pack(sized: tuple[tuple[str, int, int], ...], limit: int) -> tuple[tuple[str, ...], ...]:
    """First fit, the longest values first. One not read yet goes wherever its name has room."""
    batches: list[tuple[int, list[str], list[int]]] = []
    for name, width, size in sorted(sized, key=lambda entry: -entry[2]):
        for its_width, names, sizes in batches:
            if its_width == width and _fits(width, [*sizes, size], limit):
                names.append(name)
                sizes.append(size)
                break
        else:
            batches.append((width, [name], [size]))
    return tuple(tuple(names) for _, names, _ in batches)


class Variables:
    """A machine's variables. `indexed` allows Netstal's 731 and 732."""

    def __init__(self, machine: Machine, *, indexed: bool = False) -> None:
        self.machine = machine
        self.indexed = indexed
        self.asked_at = 0.0
        """The `time.time()` at which the machine was asked for what `stream` has just given."""
        self._sizes: dict[str, int] = {}
        """Of the values last read, to tell what fits in an answer."""
        self._plans: dict[tuple[tuple[str, ...], bool, int], list[tuple[str, ...]]] = {}
        """What `pack` has found with those sizes."""

    def _route(self, name: str) -> _Route:
        return _LONG if self.indexed and (len(name) > _SHORT.width or "." in name) else _SHORT

    def pack(self, names: Iterable[str]) -> list[tuple[str, ...]]:
        """Split `names` into groups, each of which fits into one request."""
        names, limit = tuple(names), self.machine.dialect.variable_size
        plan = self._plans.get(key := (names, self.indexed, limit))
        if plan is None:
            if len(self._plans) >= _PLAN_LIMIT:
                self._plans.clear()
            sized = ((name, self._route(name).width, self._sizes.get(name, 0)) for name in names)
            plan = self._plans[key] = list(_pack(tuple(sized), limit))
        return plan.copy()

    def _note_size(self, name: str, size: int) -> None:
        if len(self._sizes) > 4096:
            self._sizes.clear()
        self._sizes[name] = size
        self._plans.clear()

    async def stream(
        self, names: Iterable[str], deadline: Deadline | None = None
    ) -> AsyncIterator[tuple[str, Variable | EuromapError]]:
        """Each name with its reading as it arrives, or with why the machine would not give it."""
        wanted = []
        for name in dict.fromkeys(names):
            if len(name) <= NAME_LIMIT and _can_be_asked(name, self.indexed):
                wanted.append(name)
            else:
                yield name, _why_not_asked(name)
        while wanted:
            batches, wanted = self.pack(wanted), []
            while batches:
                batch = batches.pop(0)
                try:
                    answer = await self.machine.ask_partly(
                        self._route(batch[0]).ask, deadline, names=batch
                    )
                except (Refused, Unsupported, BadFrame) as error:
                    if len(batch) > 1 and not isinstance(error, Unsupported):
                        batches += [(name,) for name in batch]  # one bad name must not cost all
                        continue
                    for name in batch:
                        yield name, error
                    continue
                self.asked_at = answer.asked_at
                found = self._readings_in(answer, batch)
                for reading in found.items():
                    yield reading
                if len(found) < len(batch):  # Netstal 5.3: what does not fit is left out
                    wanted += [name for name in batch if name not in found]

    def _readings_in(
        self, answer: Telegram, batch: tuple[str, ...]
    ) -> dict[str, Variable | EuromapError]:
        """At least one, so that asking again for the others comes to an end."""
        found: dict[str, Variable | EuromapError] = {}
        for name, fault in answer.faults.items():
            if name in batch:
                found[name] = fault
        for variable in answer.values["variables"]:
            name, text = variable
            if name in batch:
                found[name] = variable
                if self._sizes.get(name) != (size := len(text or " ")):
                    self._note_size(name, size)
        return found or {batch[0]: BadFrame(f"the machine leaves {batch[0]} out of its answer")}

    async def read(
        self, names: Iterable[str], deadline: Deadline | None = None
    ) -> dict[str, Variable | EuromapError]:
        """Return each name's reading, or the error with which the machine refused that name.

        Raises NoAnswer, Busy or LinkDown, as `Machine.ask` does.
        """
        return {name: result async for name, result in self.stream(names, deadline)}

    def format(self, shown: Variable, value: float | str, width: int | None = None) -> Variable:
        """`value` as the machine shows that variable (Netstal 5.2.2), never cut or rounded.

        It may have `width` characters, or else as many as `shown` has.
        """
        if shown.text is None:
            raise NotFound(f"the machine has no variable {shown.name}")
        route = self._route(shown.name)
        room = min(VALUE_LIMIT, self.machine.dialect.variable_size - HEAD - route.width - 1)
        # Netstal 5.3 shows indexed values without padding: only the machine knows their width.
        padded = len(shown.text) if route is _SHORT else 0
        limit = min(width or padded or room, room)
        if isinstance(value, str):
            text = value
            encode_text(shown.name, text, limit, self.machine.dialect)
        else:
            text = _number_like(shown, value, limit)
            if len(text) > limit:
                advice = "; if it can hold more, set its `width`" if padded and not width else ""
                raise NumberOutOfRange(
                    f"{shown.name} has {limit} places; {text} needs more{advice}"
                )
        return Variable(shown.name, text.rjust(min(padded, limit)))

    async def write(
        self,
        variables: Sequence[Variable],
        deadline: Deadline | None = None,
        *,
        guard: Callable[[list[Variable]], Awaitable[list[Variable]]] | None = None,
    ) -> dict[str, EuromapError | None]:
        """Send the texts as they are, in their order. None for each that the machine accepted.

        `guard` sees each telegram's variables just before they go, and returns those that may.
        The others get no result.
        """
        results: dict[str, EuromapError | None] = {}
        failure: EuromapError | None = None
        for run in self._runs(variables):
            names = [variable.name for variable in run]
            if failure is not None:
                results |= dict.fromkeys(names, Busy(f"not sent, after this: {failure}"))
                continue
            try:
                batch = await guard(run) if guard else run
                names = [variable.name for variable in batch]
                if not batch:
                    continue
                answer = await self.machine.ask(
                    self._route(names[0]).load, deadline, variables=batch
                )
            except EuromapError as error:
                results |= dict.fromkeys(names, error)
                if not isinstance(error, Refused | Unsupported):
                    failure = error
                continue
            codes = dict(zip(names, answer["results"], strict=False))
            results |= {name: _verdict(name, answer["accepted"], codes.get(name)) for name in names}
        return results

    def _runs(self, variables: Sequence[Variable]) -> Iterator[list[Variable]]:
        run: list[Variable] = []
        limit = self.machine.dialect.variable_size
        for variable in variables:
            route = self._route(variable.name)
            sizes = [len(item.text or " ") for item in (*run, variable)]
            if run and (
                route is not self._route(run[0].name) or not _fits(route.width, sizes, limit)
            ):
                yield run
                run = []
            run.append(variable)
        if run:
            yield run


def _number_like(shown: Variable, value: float, limit: int) -> str:
    if not math.isfinite(value):
        raise NumberOutOfRange(f"{shown.name} cannot be {value}")
    if shown.text is None or as_number(shown.text) is None:
        return f"{Decimal(repr(value + 0.0)).normalize():f}"
    point = "," if "," in shown.text else "."
    decimals = len(shown.text.strip().partition(point)[2])
    rounded = round(value, decimals) + 0.0
    if abs(rounded - value) > min(abs(value) * _FLOAT_ERROR, 0.1 * 10**-decimals):
        raise NumberOutOfRange(f"{shown.name} has {decimals} decimals; {value!r} needs more")
    zeros = _ZERO_PADDED.match(shown.text)
    sign = "+" if "+" in shown.text else ""
    text = f"{rounded:{sign}.{decimals}f}".replace(".", point)
    return text.zfill(min(len(shown.text.strip()), limit) if zeros else 0)


def _verdict(name: str, accepted: int | None, code: int | None) -> EuromapError | None:
    if code == 2:
        return NotFound(f"the machine has no variable {name}")
    if accepted == 0 or code == 0:
        return Refused(f"the machine did not accept {name}")
    if accepted == code == 1:
        return None
    return BadFrame(f"the machine's acknowledgement says nothing of {name}")
