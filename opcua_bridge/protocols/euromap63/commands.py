"""What a client can have the machine do: SET, and data sets by UPLOAD and DOWNLOAD."""

from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime
from typing import NoReturn

from euromap import NoAnswer, Refused
from euromap.e63 import MachineError, Token
from euromap.e63.datasets import unpack
from euromap.e63.profile import Role, matches
from euromap.e63.syntax import encode
from opcua_bridge import model
from opcua_bridge.model import OPERATE, Caller, Command, CommandError, Quality, Request, execute
from opcua_bridge.model.kinds import machine
from opcua_bridge.protocols.base.datasets import DataSets, Transfer, Transfers
from opcua_bridge.protocols.base.errors import as_command_error, quality_of
from opcua_bridge.protocols.base.jobs import AT_ONCE, Sleeper, now
from opcua_bridge.protocols.euromap63.station import Station
from opcua_bridge.store.datasets import DataSetStore

BY_CONFIG = Caller("config", model.Role.engineer, "schedule")
_SHORT_PERIOD = 2.0
"""Up to this, the next timed record comes sooner than one that is asked for."""
_READ_BACK_SECONDS = 3.0


class Commands:
    def __init__(self, station: Station, store: DataSetStore) -> None:
        self._station = station
        self._device = device = station.device
        self._tokens = station.tokens
        self._status = station.status
        self._tokens.write_with(self._write)
        machine.LOAD_JOB.add(device, self._load_job)
        machine.LOAD_TARGET.add(device, self._load_target)
        machine.SET_CLOCK.add(device, self._set_clock)
        self._transfers = Transfers(device)
        DataSets(self._transfers, store, self)

    def _token(self, role: Role) -> Token:
        token = self._tokens.for_role(role)
        if token is None:
            names = " or ".join(self._tokens.profile.roles.get(role, ())) or f"a token for {role}"
            raise CommandError(Quality.BadNotSupported, f"the machine does not have {names}")
        if not token.writable:
            raise CommandError(Quality.BadNotSupported, f"the machine's {token.name} is read-only")
        return token

    async def _write(self, name: str, request: Request, value: float | str) -> None:
        guarded = not self._tokens.config_of(name).write_while_producing
        cure = f"{name} lacks `write_while_producing: true`" if guarded else ""
        await self._set(request, {self._tokens.read[name]: value}, cure)

    async def _load_job(self, request: Request, job: str, part: str, data_set: str) -> None:
        values: dict[Token, float | str] = {self._token("job_number"): job}
        unsent, guard = [], ""
        if (token := self._optional("part_number")) is not None:
            values[token] = part
        elif part:
            unsent.append("part number")
        if data_set and (token := self._optional("data_set_number")) is not None:
            shown = machine.DATA_SET_NUMBER.of(self._device)
            if not (shown and shown.quality is Quality.Good and shown.value == data_set):
                values[token] = data_set
                guard = f"another {token.name} may load other settings"
        elif data_set:
            unsent.append("data set")
        await self._set(request, values, guard)
        if unsent:
            self._device.report(f"LoadJob: the machine takes no {' and no '.join(unsent)}")

    def _optional(self, role: Role) -> Token | None:
        token = self._tokens.for_role(role)
        known = token and (
            self._tokens.listed or token.name in self._tokens.read or role == "part_number"
        )
        return token if token and token.writable and known else None

    async def _load_target(self, request: Request, lots: int, size: int) -> None:
        if lots * size >= machine.TARGET_LIMIT:
            cause = f"a target has fewer than {machine.TARGET_LIMIT} parts"
            raise CommandError(Quality.BadOutOfRange, cause)
        await self._set(request, {self._token("target_parts"): lots * size})

    async def _set_clock(self, request: Request, time: datetime) -> None:
        if not 1970 < time.year < 9999:
            raise CommandError(Quality.BadOutOfRange, "the year is 1971 to 9998")
        # Whatever GETID calls it, it is 14 digits without quotes.
        token = Token(self._token("clock").name, "A")
        await self._set(request, {token: f"{time.astimezone(self._station.zone):%H%M%S%Y%m%d}"})

    async def keep_clock(self, period: float) -> NoReturn:
        """Set the machine's clock when it appears, and then every `period` seconds."""
        device, sleeper, due = self._device, Sleeper(), AT_ONCE

        def set_soon() -> None:
            nonlocal due
            due = AT_ONCE

        async def run(request: Request) -> None:
            await self._set_clock(request, device.plant.clock.time_for_device())

        device.on_clock_step = set_soon
        command = Command(device, machine.SET_CLOCK.path, run, OPERATE)
        while True:
            if not device.online:
                due = AT_ONCE
            elif due <= now() and not device.plant.clock.suspect:
                due = now() + period
                await execute(command, (), BY_CONFIG, self._station.master.sessions.timeout)
            await sleeper.sleep_until(now() + 1.0)

    async def _set(
        self, request: Request, values: Mapping[Token, float | str], guard: str = ""
    ) -> None:
        """With a `guard`, which says why, it is refused while the machine produces."""
        station, bare = self._station, self._tokens.profile.bare
        self._transfers.refuse_while_running()
        with as_command_error():
            constants = {
                token.name: token.constant(_as_type(token, value), bare=matches(token.name, bare))
                for token, value in values.items()
            }
            encode("".join(constants.values()), station.master.sessions.encoding)
        points = self._tokens.points_of(constants)
        async with station.scheduler.command(self._device, request):
            await self._confirm_identity()
            if guard and (danger := await self._danger(request)):
                raise CommandError(Quality.BadInvalidState, f"{danger}, and {guard}")
            try:
                errors = await station.master.set(constants, request)
            except NoAnswer:
                for point in points:
                    point.expire()
                raise
            finally:
                station.sleeper.wake()
        done = [name for name, error in errors.items() if error is None]
        points = self._tokens.points_of(done)
        if points and not await self._read_back(request):
            for point in points:
                point.expire()
        for name, error in errors.items():
            if error:
                partly = f"; but {' and '.join(done)} was set" if done else ""
                raise CommandError(quality_of(error), f"{name}: {error}{partly}")

    @property
    def _asks_once(self) -> bool:
        if not self._status.stream.job:
            return True
        return self._station.can_ask_once and self._status.period > _SHORT_PERIOD

    async def _next_record(self, seconds: float) -> bool:
        moment = now()
        self._station.reader.sleeper.wake()
        return await self._status.newer_than(moment, seconds)

    async def _read_back(self, request: Request) -> bool:
        if self._asks_once:
            self._station.polls.due = AT_ONCE
            self._station.sleeper.wake()
        return await self._next_record(min(_READ_BACK_SECONDS, request.remaining() / 2))

    async def _confirm_identity(self) -> None:
        """Another machine can take over the directory before the heartbeat is missed."""
        station = self._station
        if self._device.serial_number is None:
            return
        try:
            await station.discovery.identify()
        except (NoAnswer, Refused) as error:
            station.master.sessions.restarted = True  # so that it is set up again
            station.sleeper.wake()
            cause = f"cannot confirm the serial number, so the command was not sent: {error}"
            silent = isinstance(error, NoAnswer)
            quality = Quality.BadTimeout if silent else Quality.BadNoCommunication
            raise CommandError(quality, cause) from None

    async def _danger(self, request: Request) -> str:
        """By a record that was made after the command got its turn."""
        moment = now()
        if self._asks_once:
            with suppress(MachineError, NoAnswer):
                await self._station.ask_once(request)
        if self._status.shown_at < moment and self._status.stream.job:
            await self._next_record(min(request.remaining(), self._status.max_age))
        if self._status.shown_at < moment:
            cause = "the machine did not say in time whether it is producing; nothing was sent"
            raise CommandError(Quality.BadTimeout, cause)
        return self._status.danger

    def check_upload(self, name: str) -> None:
        """Any name will do: it stays in the bridge, and is never part of a job or a path."""

    def check_download(self, name: str, data: bytes, notes: Mapping[str, str]) -> None:
        if not data:
            raise CommandError(Quality.BadInvalidArgument, "the data set is empty")
        unpack(data)
        production = machine.PRODUCTION.of(self._device)
        if production and production.quality is Quality.Good and self._status.danger:
            raise CommandError(Quality.BadInvalidState, self._status.danger)

    async def upload(self, transfer: Transfer) -> tuple[bytes, Mapping[str, str]]:
        async with self._station.scheduler.command(self._device, transfer):
            data = await self._station.master.upload(transfer)
        transfer.progress(len(data))
        return data, {}

    async def download(self, transfer: Transfer, data: bytes, notes: Mapping[str, str]) -> None:
        async with self._station.scheduler.command(self._device, transfer):
            await self._confirm_identity()
            if danger := await self._danger(transfer):
                raise CommandError(Quality.BadInvalidState, danger)
            await self._station.master.download(data, transfer)
        transfer.progress(len(data))
        if not await self._read_back(transfer):
            for point in self._tokens.points_of(self._tokens.read):
                point.expire()


def _as_type(token: Token, value: float | str) -> float | str:
    """A machine may keep its job's number as a number, or its target as a text."""
    if token.type == "A":
        return value if isinstance(value, str) else f"{value:.0f}"
    if not isinstance(value, str):
        return value
    if not (value.isascii() and value.isdecimal() and len(value) < 16):
        raise CommandError(Quality.BadInvalidArgument, f"{token.name} takes a whole number")
    return int(value)
