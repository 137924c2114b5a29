"""Part 4: the configured variables, and the two methods."""

from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache, partial

from euromap import EuromapError, NoAnswer
from euromap.e15 import Variable, Variables
from euromap.e15.errors import WrongEncoding
from euromap.e15.fields import is_filled_with
from euromap.e15.profile import VariableInfo, VariableType
from euromap.e15.variables import as_number
from opcua_bridge.model import AuditEntry, DataType, Point, PointSpec, Quality, Value, record
from opcua_bridge.model.audit import TEXT_LIMIT
from opcua_bridge.model.command import ENGINEER, READ, Argument, Caller, CommandError, Request
from opcua_bridge.model.kinds import machine
from opcua_bridge.protocols.base.errors import quality_of
from opcua_bridge.protocols.base.jobs import NEVER, now
from opcua_bridge.protocols.euromap15.agenda import Step, lacking_wait
from opcua_bridge.protocols.euromap15.config import VariableConfig
from opcua_bridge.protocols.euromap15.netstal import Netstal
from opcua_bridge.protocols.euromap15.readings import Readings
from opcua_bridge.protocols.euromap15.station import Station

NAME_LIMIT = 500
"""In one call."""

_PREFIX = machine.VARIABLES
_NAMES = Argument("Names", DataType.String, "Designations, such as S031 or V51.1", array=True)
_VALUES = Argument("Values", DataType.String, array=True)
_RESULTS = Argument("Results", DataType.StatusCode, array=True)

_Failures = dict[str, Exception | None]


@lru_cache(maxsize=4096)
def _spec(info: VariableInfo) -> PointSpec:
    kind = DataType.Double if info.type == "number" else DataType.String
    return PointSpec(kind, info.description, info.unit, meaning=info.meaning)


def _quality(reading: Variable | Exception) -> Quality:
    if isinstance(reading, Exception):
        return quality_of(reading)
    if reading.text is None:
        return Quality.BadNotFound
    return Quality.Good if reading.valid else Quality.BadSensorFailure


def _is_overflow(text: str) -> bool:
    """Some machines show a number that does not fit its field as stars."""
    return is_filled_with("*", text)


def _looks_like(text: str) -> VariableType:
    decimal = "." in text or "," in text
    return "number" if decimal and as_number(text) is not None else "text"


class MachineVariables:
    def __init__(self, station: Station, readings: Readings, netstal: Netstal) -> None:
        self._station = station
        self._readings = readings
        self._netstal = netstal
        self._driver = Variables(station.machine)
        self._listed = {config.name: config for config in station.config.variables}
        self._configs = self._wanted()
        self._points: dict[str, Point] = {}
        self._resting: dict[str, float] = {}
        """Until when each variable that the machine lacks is not asked for."""
        self._misses: dict[str, int] = {}
        self._ever_read: set[str] = set()
        self._misencoded: set[str] = set()
        self._batches: list[tuple[str, ...]] = []
        self._shown: dict[str, Variable] = {}
        """The last valid reading of each that is offered, for its format."""
        self._last_good: dict[str, tuple[Variable | EuromapError, Point, Value]] = {}
        """Each variable's last reading if it was Good, and what became of it."""
        self._written: list[str] = []
        self.step = Step("the variables", self._poll)
        self._read_back = Step("the variables written", self._read_written)
        station.agenda.add(Step("the variables", self._forget, set_up=True))
        station.agenda.add(self.step)
        self._encoding = Step("the encoding", netstal.query_encoding)
        station.identification.on_profile.append(self._define_all)
        device = station.device
        self._define_all()
        device.add_command(
            "ReadVariables",
            self._read,
            READ,
            (_NAMES,),
            (_VALUES, _RESULTS),
            description="Read any variables, as the machine shows them",
        )
        device.add_command(
            "WriteVariables",
            self._write_many,
            ENGINEER,
            (_NAMES, _VALUES),
            (_RESULTS,),
            description="Write any variables, in the machine's own format",
        )

    def _wanted(self) -> dict[str, VariableConfig]:
        """The config's variables, and the profile's cycle counter unless they include one."""
        profile, counter = self._station.profile, machine.Meaning.cycle_counter
        listed = self._listed
        if any(
            each.over(profile.variable(name)).meaning == counter for name, each in listed.items()
        ):
            return listed
        names = [name for name, info in profile.variables.items() if info.meaning == counter]
        return listed | {
            name: VariableConfig(name=name, type="number")
            for name in names[:1]
            if name not in listed
        }

    def _info(self, name: str) -> VariableInfo:
        """What config and profile say; the type, failing those, is the one it had before."""
        info = self._station.profile.variable(name)
        if name in self._configs:
            info = self._configs[name].over(info)
        point = self._station.device.points.get(_PREFIX + name)
        if info.type is None and point is not None and point.discovered:
            kind = "number" if point.spec.type is DataType.Double else "text"
            return info.model_copy(update={"type": kind})
        return info

    def _define_all(self) -> None:
        device, self._configs = self._station.device, self._wanted()
        self._last_good.clear()
        self.step.period = 0 if self._configs else NEVER
        for path in list(device.points):
            if (
                path.startswith(_PREFIX)
                and (name := path.removeprefix(_PREFIX)) not in self._configs
            ):
                device.remove_point(path)
                self._points.pop(name, None)
        self.step.points = list(self._points.values())
        if self._station.profile.several_lots:
            machine.TAKES_LOTS.add(self._station.device, self._takes_lots)
        self._driver.indexed = self._station.profile.netstal_extensions
        for name in self._configs:
            if (info := self._info(name)).type:
                self._define(name, info)

    def _define(self, name: str, info: VariableInfo) -> Point:
        """Without a type the point only shows why there is no value, and is not remembered."""
        point = self._points[name] = self._station.device.add_point(
            _PREFIX + name,
            _spec(info),
            max_age=self._station.fresh_for,
            write=partial(self._write_one, name),
            access=ENGINEER,
            discovered=info.type is not None,
        )
        self.step.points = list(self._points.values())
        return point

    def show(self, name: str, reading: Variable | EuromapError, at: float) -> None:
        """Most readings are the same as the last, and need not be interpreted again."""
        last = self._last_good.get(name)
        if last and last[0] == reading:
            last[1].set(last[2], at)
        elif name in self._configs:
            self._last_good.pop(name, None)
            point = self._interpret(name, reading, at)
            if point.quality is Quality.Good:
                self._last_good[name] = reading, point, point.value

    def _interpret(self, name: str, reading: Variable | EuromapError, at: float) -> Point:
        point, quality = self._points.get(name), _quality(reading)
        text = reading.text if isinstance(reading, Variable) and reading.valid else None
        if text is not None and _is_overflow(text) and self._info(name).type != "text":
            text, quality = None, Quality.BadSensorFailure
        if point is None or (text is not None and not point.discovered):
            kind = None if text is None else _looks_like(text)
            point = self._define(name, self._info(name).model_copy(update={"type": kind}))
        if text is not None and self._configs[name].on_request:
            self._shown[name] = Variable(name, text)
        self._plan_next_reading(name, quality)
        if not isinstance(reading, WrongEncoding):
            self._misencoded.discard(name)
        elif name not in self._misencoded:
            self._misencoded.add(name)
            self._station.agenda.soon(self._encoding, self.step)
        if text is None:
            point.fail(quality)
            if isinstance(reading, EuromapError) and name in self._listed:
                self._station.device.report(f"{name}: {reading}")
        elif point.spec.type is DataType.String:
            point.set(text.strip(" "), at)
        elif (number := as_number(text)) is not None:
            point.set(number, at)
        elif text.strip(" "):
            point.fail(Quality.BadTypeMismatch)
            self._station.device.report(f"{name} is {text!r}, no number; give it `type: text`")
        else:
            point.fail(Quality.BadSensorFailure)
        return point

    def _plan_next_reading(self, name: str, quality: Quality) -> None:
        refusals = (Quality.BadNotFound, Quality.BadRequestNotAllowed)
        if quality is Quality.BadNotSupported or quality in refusals:
            misses = self._misses.get(name, 0)
            wait = lacking_wait(misses, name in self._ever_read)
            if quality in refusals:
                wait = min(wait, self._station.slow_poll)
            self._resting[name], self._misses[name] = now() + wait, misses + 1
        elif quality is Quality.Good:
            self._ever_read.add(name)
            self._misses.pop(name, None)
            self._resting.pop(name, None)

    async def _forget(self) -> None:
        """The machine has appeared: what it lacked is tried again."""
        self._resting.clear()
        self._misses.clear()
        self._batches.clear()

    async def _poll(self) -> None:
        """One telegram at a time, so that commands come in between."""
        if not self._batches:
            self._batches = self._plan_poll()
        if self._batches:
            async for name, reading in self._driver.stream(self._batches.pop(0)):
                self.show(name, reading, self._driver.asked_at)
        if self._batches:
            self._station.agenda.this_poll[self.step] = None

    def _plan_poll(self) -> list[tuple[str, ...]]:
        alone, together = [], []
        for name in self._configs:
            if name in self._resting and self._resting[name] > now():
                continue
            if name in self._listed:
                together.append(name)
            else:  # a counter that the user did not list must not cost the others
                alone.append((name,))
        return [*alone, *self._driver.pack(together)]

    def _note_written(self, names: Iterable[str]) -> None:
        self._written += filter(self._points.__contains__, names)
        self._read_back.points = [self._points[name] for name in self._written]

    async def _read_written(self) -> None:
        names, self._written = self._written, []
        await self._fetch(None, names)

    async def _read(self, request: Request, names: Sequence[str]) -> tuple[list[str], Value]:
        _check_count(names)
        async with self._station.command(request, reads_only=True):
            found = await self._fetch(request, names)
        results = [_quality(found[name]) for name in names]
        values = [
            (reading.text or "").strip(" ")
            if isinstance(reading, Variable) and reading.valid
            else ""
            for reading in map(found.__getitem__, names)
        ]
        return values, results

    async def _takes_lots(self, request: Request) -> tuple[Value]:
        if condition := self._station.profile.several_lots:
            (text,), _ = await self._read(request, [condition.variable])
            if (number := as_number(text)) is not None:
                return (number == condition.value,)
        raise CommandError(Quality.BadNotSupported, "the machine does not tell")

    async def _fetch(
        self, request: Request | None, names: Sequence[str]
    ) -> dict[str, Variable | EuromapError]:
        found = {}
        async for name, reading in self._driver.stream(names, request):
            found[name] = reading
            self.show(name, reading, self._driver.asked_at)
        return found

    async def _write_one(self, name: str, request: Request, value: float | str) -> None:
        failure = (await self._write(request, {name: value}))[name]
        if failure is not None:
            raise CommandError(quality_of(failure), str(failure))

    async def _write_many(
        self, request: Request, names: Sequence[str], values: Sequence[str]
    ) -> tuple[Value]:
        _check_count(names)
        if len(names) != len(values):
            raise CommandError(
                Quality.BadInvalidArgument, f"{len(names)} names, but {len(values)} values"
            )
        if len(set(names)) < len(names):
            raise CommandError(Quality.BadInvalidArgument, "a name is given twice")
        failures = await self._write(request, dict(zip(names, values, strict=True)))
        if failed := {name: error for name, error in failures.items() if error is not None}:
            await self._report_failed(request.caller, failed)
        results = map(failures.__getitem__, names)
        return ([Quality.Good if failure is None else quality_of(failure) for failure in results],)

    async def _report_failed(self, caller: Caller, failed: Mapping[str, Exception]) -> None:
        """The call itself is Good, so its own audit entry would pass for a write."""
        device, errors = self._station.device, list(failed.values())
        causes = "; ".join(map(str, errors[:5]))
        device.report(f"WriteVariables: {causes}")
        entry = AuditEntry.now(
            caller,
            device.name,
            "write",
            f"{device.name}.Variables",
            new=repr(list(failed))[:TEXT_LIMIT],
            result=quality_of(errors[0]).name,
            message=causes[:TEXT_LIMIT],
        )
        await record(device.plant, entry)

    async def _write(self, request: Request, values: Mapping[str, float | str]) -> _Failures:
        failures: _Failures = {}
        danger = ""

        async def guard(batch: list[Variable]) -> list[Variable]:
            nonlocal danger
            risky = [name for name, _ in batch if self.risky(name)]
            if risky and (danger := danger or await self._readings.danger()):
                failures.update({name: forbidden(name, danger) for name in risky})
            return [variable for variable in batch if variable.name not in failures]

        async with self._station.command(request, self._read_back):
            ready = {}
            if any(isinstance(text, str) and not text.isascii() for text in values.values()):
                await self._netstal.query_encoding()
            # Netstal 5.2.2: first read it, to learn its format.
            for name, shown in (await self._fetch(request, list(values))).items():
                try:
                    ready[name] = self._format(shown, values[name])
                except (EuromapError, CommandError) as error:
                    failures[name] = error
            ordered = [ready[name] for name in values if name in ready]
            results = await self._driver.write(ordered, request, guard=guard)
            self._note_written(results)
            for result in results.values():
                if isinstance(result, NoAnswer):
                    self._station.lose(result)
                    break
        return failures | results

    def _format(self, shown: Variable | EuromapError, value: float | str) -> Variable:
        if isinstance(shown, EuromapError):
            raise shown
        info = self._info(shown.name)
        kind = info.type or _looks_like(shown.text or "")
        if isinstance(value, str) and kind == "number" and shown.text is not None:
            number = as_number(value)
            # A client's 1,000 may mean a thousand, unless the machine writes a decimal comma too.
            if number is None or ("," in value and "," not in shown.text):
                raise CommandError(Quality.BadTypeMismatch, f"{shown.name} takes a number")
            value = number
        return self._driver.format(shown, value, info.width)

    def as_shown(self, name: str, text: str) -> str | None:
        """An offered value in the format of the variable's last reading, if there is one."""
        return self._format(self._shown[name], text).text if name in self._shown else text

    async def send(
        self, request: Request, variables: Sequence[Variable]
    ) -> dict[str, EuromapError | None]:
        """Within a step, write variables that are formatted already, and have them read back."""
        results = await self._driver.write(variables, request)
        self._note_written(name.strip(" ") for name, text in variables if text is not None)
        self._station.agenda.soon(self._read_back)
        return results

    def risky(self, name: str) -> bool:
        return name not in self._configs or not self._configs[name].write_while_producing


def forbidden(name: str, danger: str) -> CommandError:
    cause = f"{danger}, and {name} lacks `write_while_producing: true`"
    return CommandError(Quality.BadInvalidState, cause)


def _check_count(names: Sequence[str]) -> None:
    if len(names) > NAME_LIMIT:
        raise CommandError(Quality.BadTooManyOperations, f"at most {NAME_LIMIT} names in a call")
