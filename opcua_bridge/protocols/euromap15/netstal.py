"""Netstal 8 and 10: quality data, and the settings that are renewed whenever a machine appears."""

from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import replace

from euromap import BadFrame, Refused, Unsupported
from euromap.e15 import Dialect, transfer
from euromap.e15 import telegrams as t
from euromap.e15.fields import STANDARD_SIZE, Encoding
from euromap.e15.framing import largest_telegram
from opcua_bridge.model import DataType, Quality, Value
from opcua_bridge.model.command import ENGINEER, READ, Argument, CommandError, Request
from opcua_bridge.protocols.base.errors import as_command_error
from opcua_bridge.protocols.euromap15.agenda import LACKING_SECONDS, Step
from opcua_bridge.protocols.euromap15.station import BY_CONFIG, Station

_ENCODINGS: tuple[Encoding, ...] = ("ascii", "cp1252")
_QUERY = 2
_ACTIVATION_ERRORS = {1: "it is for another machine", 2: "its date is invalid"}
_SELECTION = Argument(
    "Selection", DataType.Int32, "0 set values, 1 the running lot, 2 the completed lot"
)
_QUALITY = tuple(Argument(name, DataType.String, array=True) for name in ("Names", "Values"))
_DESCRIBED = (*_QUALITY, Argument("Descriptions", DataType.String, array=True))
_LICENCE = Argument("Licence", DataType.ByteString, "The content of Netstal's licence file")
_EXPIRES = Argument("Expires", DataType.String, "Empty if it has no time limit")


class Netstal:
    def __init__(self, station: Station) -> None:
        self._station = station
        self._machine = station.machine
        self._identification = station.identification.step
        config = station.config
        if config.licence:
            station.agenda.add(
                Step("the licence", self._licence, set_up=True, before_commands=True)
            )
        # Now and then again: the operator can change it (C1042), and that is not announced.
        self._encoding_step = station.agenda.add(
            Step(
                "the encoding",
                self._encoding,
                set_up=True,
                before_commands=True,
                period=LACKING_SECONDS,
            )
        )
        self._use_encoding(config.encoding or "ascii")
        station.agenda.add(
            Step("the telegram size", self._sizes, set_up=True, before_commands=True)
        )
        if config.register_data_sets:
            station.agenda.add(Step("the registration for data sets", self._register, set_up=True))
        add = station.device.add_command
        add(
            "ReadQualityData",
            self._read_quality,
            READ,
            (_SELECTION,),
            _QUALITY,
            description="Netstal's process statistics, by parameter",
        )
        add(
            "DescribeQualityData",
            self._describe_quality,
            READ,
            (_SELECTION,),
            _DESCRIBED,
            description="As ReadQualityData, with what each parameter is",
        )
        add(
            "ActivateLicence",
            self._activate,
            ENGINEER,
            (_LICENCE,),
            (_EXPIRES,),
            description="Activate a Netstal machine's EUROMAP 15 interface",
        )

    def _use_encoding(self, encoding: Encoding) -> None:
        self._machine.dialect = replace(self._machine.dialect, encoding=encoding)

    async def _ask_encoding(self, code: int = _QUERY, request: Request | None = None) -> None:
        actual = (await self._machine.ask(t.SET_ENCODING, request, encoding=code))["encoding"]
        if actual not in (0, 1):
            await self._machine.reject(f"the encoding {actual} is unknown")
        self._use_encoding(_ENCODINGS[actual])

    @property
    def _encoding_is_given(self) -> bool:
        """Whether the config says what the machine speaks, rather than what to set it to."""
        config = self._station.config
        return config.encoding is not None and not (
            config.writable and config.encoding in _ENCODINGS
        )

    async def _encoding(self) -> None:
        wanted = self._station.config.encoding

        async def change(request: Request) -> None:
            await self._ask_encoding(_ENCODINGS.index(wanted or "ascii"), request)
            if self._machine.dialect.encoding != wanted:
                raise Refused(f"the machine keeps {self._machine.dialect.encoding}")

        if self._encoding_is_given or not await self._query(self._ask_encoding):
            self._use_encoding(wanted or "ascii")
        if wanted and wanted != self._machine.dialect.encoding:
            await self._station.unasked(f"SetEncoding({wanted})", ENGINEER, BY_CONFIG, change)

    async def query_encoding(self) -> None:
        """For a text beyond ASCII: the operator may have changed the encoding (C1042)."""
        if self._encoding_is_given or self._encoding_step.ignored:
            return
        before = self._machine.dialect.encoding
        with suppress(BadFrame, Refused):
            await self._query(self._ask_encoding)
        if self._station.config.encoding == before != self._machine.dialect.encoding:
            self._station.agenda.in_this_poll(self._encoding_step)

    async def _sizes(self) -> None:
        station, machine = self._station, self._machine
        largest = largest_telegram(machine.master.framing)

        async def ask(size: int, request: Request | None = None) -> None:
            answer = await machine.ask(t.SET_SIZES, request, data_set_size=size, variable_size=size)
            sizes = {name: max(got or 0, STANDARD_SIZE) for name, got in answer.values.items()}
            if max(sizes.values()) > largest:
                await machine.reject(f"{answer}: at most {largest} fit")
            machine.dialect = Dialect(machine.dialect.padding, machine.dialect.encoding, **sizes)

        machine.dialect = Dialect(machine.dialect.padding, machine.dialect.encoding)
        if station.config.telegram_size is None:
            await self._query(lambda: ask(_QUERY))
            return
        station.check_netstal()
        size = min(station.config.telegram_size, largest)
        code = 0 if size == STANDARD_SIZE else size
        await station.unasked(
            f"SetTelegramSize({size})", ENGINEER, BY_CONFIG, lambda request: ask(code, request)
        )

    async def _query(self, ask: Callable[[], Awaitable[None]]) -> bool:
        """Whether the machine has this extension. To lack one that nobody asked for is no error."""
        if self._station.profile.netstal_extensions:
            with suppress(Unsupported):
                await ask()
                return True
        return False

    async def _register(self) -> None:
        async def work(request: Request) -> None:
            if (await self._machine.ask(t.REGISTER_DATA_SETS, request))["accepted"] != 1:
                raise Refused("another central computer is registered for data sets")

        self._station.check_netstal()
        await self._station.unasked("DataSets.Register", ENGINEER, BY_CONFIG, work)

    async def _licence(self) -> None:
        async def work(request: Request) -> None:
            licence = self._station.config.licence
            await self._send_licence(request, licence.content if licence else b"")

        await self._station.unasked("ActivateLicence", ENGINEER, BY_CONFIG, work)
        if self._identification.failures:
            self._station.agenda.at_once(self._identification)

    async def _activate(self, request: Request, licence: bytes) -> tuple[Value]:
        if not licence:
            raise CommandError(Quality.BadInvalidArgument, "the licence is empty")
        with as_command_error():
            self._machine.encode(t.ACTIVATE, licence=licence)

        async with self._station.command(request):
            expires = await self._send_licence(request, licence)
            if self._identification.failures:
                self._station.agenda.start_over()
        return (expires,)

    async def _send_licence(self, request: Request, licence: bytes) -> str:
        if not self._identification.failures:  # an inactive interface may not say whose it is
            self._station.check_netstal()
        answer = await self._machine.ask(t.ACTIVATE, request, licence=licence)
        if answer["accepted"] != 1:
            cause = _ACTIVATION_ERRORS.get(answer["error"], f"error {answer['error']}")
            raise Refused(f"the machine refused the licence: {cause}")
        expires: str = answer["expires"]
        return expires if expires.strip("-.") else ""

    async def _quality(self, request: Request, selection: int) -> dict[str, str]:
        self._station.check_netstal()
        if not 0 <= selection <= 2:
            raise CommandError(Quality.BadOutOfRange, f"the selection is 0 to 2, not {selection}")
        async with self._station.command(request, reads_only=True):
            return await transfer.read_quality_data(self._machine, selection, request)

    async def _read_quality(self, request: Request, selection: int) -> tuple[Value, ...]:
        values = await self._quality(request, selection)
        return list(values), list(values.values())

    async def _describe_quality(self, request: Request, selection: int) -> tuple[Value, ...]:
        values = await self._quality(request, selection)
        texts = [self._station.profile.variable(name).description for name in values]
        return list(values), list(values.values()), texts
