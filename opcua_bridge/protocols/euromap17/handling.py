"""The methods of a handling device (13). Those that move a program run as its one transfer."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass

from euromap import BadFrame, Refused, Unsupported
from euromap.e17 import DeviceBusy, Patience, handling
from euromap.e17.values import ENCODING
from opcua_bridge.model import DataType, Point, PointSpec, Quality, Value
from opcua_bridge.model.command import (
    ENGINEER,
    OPERATE,
    READ,
    Access,
    Argument,
    CommandError,
    Request,
    Role,
    Run,
)
from opcua_bridge.model.kinds import CommandDeclaration
from opcua_bridge.protocols.base.datasets import Transfer
from opcua_bridge.protocols.base.errors import with_command_errors
from opcua_bridge.protocols.base.jobs import now
from opcua_bridge.protocols.euromap17.parameters import MOVE, Bits, Parameters, Place
from opcua_bridge.protocols.euromap17.port import Port
from opcua_bridge.protocols.euromap17.programs import Programs
from opcua_bridge.protocols.euromap17.writing import Writer
from opcua_bridge.store.datasets import DataSetStore, check_name

ERROR_TEXT_LIMIT = 4000

_STATE, ERROR_TEXT = "MouldChange.State", "ErrorText"
POINTS = {
    _STATE: PointSpec(DataType.String, "Idle, Prepared, DownloadPending, Changing or Ready"),
    ERROR_TEXT: PointSpec(DataType.String, "The device's error message; empty without an error"),
}
_NAME = (Argument("Name", DataType.String, "The data set's name in the bridge's store"),)
_PROGRAM = (Argument("Program", DataType.String, "The program's name on the device"),)
_TEXT = (Argument("Text", DataType.String),)
_STORE = Access(Role.operator, changes_device=False)
METHODS = (
    CommandDeclaration(
        "Programs.Store",
        _STORE,
        "Start to save the active program",
        _NAME,
        title="Save active program",
    ),
    CommandDeclaration(
        "Programs.Load", ENGINEER, "Start to load and activate one", _NAME, title="Load program"
    ),
    CommandDeclaration(
        "Programs.Activate", OPERATE, "Select one that it holds", _PROGRAM, title="Select program"
    ),
    CommandDeclaration(
        "MouldChange.Prepare",
        ENGINEER,
        "Offer the next program",
        _NAME,
        title="Prepare mould change",
    ),
    CommandDeclaration(
        "MouldChange.Begin", ENGINEER, "Say that the last part is made", title="Begin mould change"
    ),
    CommandDeclaration(
        "MouldChange.Finish",
        ENGINEER,
        "At home, activate the next program",
        title="Finish mould change",
    ),
    CommandDeclaration(
        "MouldChange.StartCycle", MOVE, "Start the device moving", title="Start cycle"
    ),
    CommandDeclaration(
        "ReadErrorText", READ, "Upload the error text", (), _TEXT, title="Read error text"
    ),
)
_MODE_WORD = Place(handling.MODE_WORD)
_STATUS_WORD = Place(handling.STATUS_WORD)
_ACTIVE_PROGRAM = Place(handling.ACTIVE_PROGRAM)
_ACTIVATION_SECONDS = 3.0
"""How long a device may take to show the program whose activation it has acknowledged."""


@dataclass(frozen=True)
class _Stored:
    name: str
    program: str
    data: bytes
    notes: Mapping[str, str]


@dataclass(eq=False, repr=False)
class Handling:
    _port: Port
    _parameters: Parameters
    _writer: Writer
    _programs: Programs
    _data_sets: DataSetStore

    def __post_init__(self) -> None:
        self._device = self._port.device
        self._guards_start = False
        self._paths: list[str] = []
        self._next: _Stored | None = None
        self._delivered = False
        self.error_text_asked_at = time.time()

    def offer(self, wanted: bool) -> None:
        """Add the methods and points, or take them away from what is no handling device."""
        if wanted and not self._paths:
            self._device.add_point(_STATE, POINTS[_STATE], max_age=None).set("Idle")
            self._device.add_point(ERROR_TEXT, POINTS[ERROR_TEXT])
            runs: dict[str, Run] = {
                "Programs.Store": self._store,
                "Programs.Load": self._load,
                "Programs.Activate": self._activate,
                "MouldChange.Prepare": self._prepare,
                "MouldChange.Begin": self._begin,
                "MouldChange.Finish": self._finish,
                "MouldChange.StartCycle": self._start_cycle,
                "ReadErrorText": self._read_error_text,
            }
            for method in METHODS:
                method.add(self._device, with_command_errors(runs[method.path]))
                self._paths.append(method.path)
        elif self._paths and not wanted:
            self._guards_start = False
            while self._paths:
                self._device.remove_command(self._paths.pop())
            for path in POINTS:
                self._device.remove_point(path)

    def _start(
        self,
        request: Request,
        direction: str,
        name: str,
        work: Callable[[Transfer], Awaitable[None]],
    ) -> None:
        if not request.remaining():
            raise CommandError(Quality.BadResourceUnavailable, "the caller's time ran out")
        self._port.transfers.start(request.caller, direction, name, work)

    async def _fetch(self, name: str) -> _Stored:
        version, data = await self._data_sets.get(self._device.name, name)
        self._programs.check_data(data)
        return _Stored(name, self._programs.program(name, version.notes), data, version.notes)

    async def _store(self, request: Request, name: str) -> None:
        """Save the active program as a data set (13.1)."""
        check_name(name)

        async def work(transfer: Transfer) -> None:
            program = await self._programs.active(transfer)
            data, notes = await self._programs.upload(transfer, program)
            if transfer.cancelled:
                raise CommandError(Quality.BadRequestCancelledByClient, "cancelled")
            source = f"uploaded by {transfer.caller.name}"
            await self._data_sets.put(self._device.name, name, data, source, **notes)

        self._start(request, "upload", name, work)

    async def _load(self, request: Request, name: str) -> None:
        """Download a stored program and activate it (13.2)."""
        stored = await self._fetch(name)
        await self._port.command(request, self._writer.refuse_while_producing)
        self._start(request, "download", name, lambda transfer: self._install(transfer, stored))

    async def _install(self, transfer: Transfer, stored: _Stored) -> None:
        if not await self._programs.is_held(transfer, stored.notes):
            await self._programs.download(transfer, stored.data, stored.notes)
        await self._programs.activate(transfer, stored.program)

    async def _activate(self, request: Request, program: str) -> None:
        await self._programs.activate(request, program)

    @property
    def _state(self) -> Value:
        return self._device.points[_STATE].value if self._paths else None

    def _expect(self, *states: str) -> None:
        if self._state not in states:
            raise CommandError(
                Quality.BadInvalidState,
                f"the mould change is {self._state}, not {' or '.join(states)}",
            )

    def _enter(self, state: str) -> None:
        if self._paths:
            self._device.points[_STATE].set(state)
        self._guards_start = state == "Ready" or (self._guards_start and state != "Idle")

    async def guard_start(self, patience: Patience) -> None:
        """After a mould change, check any start: StartCycle's, or a plain write of MW."""
        try:
            if self._guards_start:
                await self._refuse_unless_ready(patience)
        except (CommandError, Refused, BadFrame):
            self.interrupt()
            raise

    def review(self) -> None:
        """Leave `Ready` if the latest readings no longer support it."""
        if not self._guards_start or self._next is None:
            return
        status, active = map(self._parameters.points.get, (_STATUS_WORD, _ACTIVE_PROGRAM))
        word = status.value if status and isinstance(status.value, int) else 0
        at_home = status is None or word & handling.HOME_POSITION
        if word & handling.PRODUCING and not at_home:
            self._enter("Idle")  # it has been started in another way
        elif self._state == "Ready" and not (
            at_home and (active is None or active.value == self._next.program.strip(" "))
        ):
            self.interrupt()

    def interrupt(self, *, replaced: bool = False) -> None:
        """The device may have lost the next program: `Finish` has to send and activate it."""
        self._delivered = False
        if replaced:
            self._enter("Idle")
        elif self._state == "Ready":
            self._enter("Changing")
        elif self._state == "Prepared":
            self._enter("DownloadPending")

    def note_download(self, program: str) -> None:
        if self._next and self._next.program.strip(" ") == program.strip(" "):
            self.interrupt()  # the name may stand for other content now

    async def _refuse_unless_ready(self, patience: Patience) -> None:
        assert self._next is not None
        wanted = self._next.program.strip(" ")
        active = (await self._writer.read_before_write(_ACTIVE_PROGRAM, patience)).strip(" ")
        if active != wanted:
            raise CommandError(
                Quality.BadInvalidState, f"the active program is {active!r}, not {wanted!r}"
            )
        await self._writer.refuse_away_from_home(patience)

    async def _prepare(self, request: Request, name: str) -> None:
        """13.3 steps 1 to 5. It starts over, whatever the state."""
        stored = await self._fetch(name)

        async def work(transfer: Transfer) -> None:
            self._enter("Idle")
            held = await self._programs.is_held(transfer, stored.notes)
            held = held or await self._programs.offer(transfer, stored.data, stored.notes)
            self._next, self._delivered = stored, held
            self._enter("Prepared" if held else "DownloadPending")

        self._start(request, "download", name, work)

    async def _begin(self, request: Request) -> None:
        """Tell the device that the mould change begins (13.3 step 6)."""

        async def still_prepared(patience: Patience) -> None:  # of two calls, one is sent
            self._expect("Prepared", "DownloadPending")

        self._expect("Prepared", "DownloadPending")
        begun = Bits(on=handling.MOULD_CHANGE_STARTED)
        await self._writer.write(request, _MODE_WORD, begun, still_prepared)
        self._enter("Changing")

    async def _finish(self, request: Request) -> None:
        """Activate the next program, with the device at home (13.3 steps 8 to 10)."""
        self._expect("Changing")
        at_home = self._writer.refuse_away_from_home
        await self._port.command(request, at_home)
        stored = self._next
        assert stored is not None

        async def work(transfer: Transfer) -> None:
            if not self._delivered:
                await self._programs.download(transfer, stored.data, stored.notes, at_home)
            await self._programs.activate(transfer, stored.program, at_home)
            await self._wait_until_ready(transfer)
            self._enter("Ready")

        self._start(request, "download", stored.name, work)

    async def _wait_until_ready(self, transfer: Transfer) -> None:
        give_up = now() + _ACTIVATION_SECONDS
        while True:
            try:
                return await self._port.command(transfer, self._refuse_unless_ready)
            except CommandError as error:
                if error.quality is not Quality.BadInvalidState or now() > give_up:
                    raise
            await asyncio.sleep(self._port.master.timing.timeout)

    async def _start_cycle(self, request: Request) -> None:
        """13.3 step 11. Nothing says when bit 5 ends; left set, it could not begin the next."""
        self._expect("Ready")
        start = Bits(on=handling.START_CYCLE, off=handling.MOULD_CHANGE_STARTED)

        async def still_ready(patience: Patience) -> None:  # of two calls, one starts it
            self._expect("Ready")

        try:
            await self._writer.write(request, _MODE_WORD, start, still_ready)
        except CommandError as error:
            if error.quality is Quality.BadTimeout:  # it may have started
                self._enter("Idle")
            raise
        self._enter("Idle")

    async def _read_error_text(self, request: Request) -> tuple[Value]:
        """Ask for the text of the present error (13.4 step 5)."""
        port = self._port
        data = await port.command(
            request, lambda p: port.master.upload(port.address, handling.ERROR_TEXT, patience=p)
        )
        return (parse_error_text(data),)

    @property
    def error_text(self) -> Point | None:
        return self._device.points.get(ERROR_TEXT)

    async def fetch_error_text(self) -> str | None:
        """As a poll. None if the device does not give it."""
        with suppress(Refused, Unsupported, DeviceBusy, BadFrame):
            text = parse_error_text(await self._port.upload(handling.ERROR_TEXT, tries=2))
            self.error_text_asked_at = self._port.asked_at
            return text
        return None


def parse_error_text(data: bytes) -> str:
    lines = data[:ERROR_TEXT_LIMIT].decode(ENCODING).replace("\0", "").splitlines()
    return "\n".join(line.rstrip() for line in lines).strip()
