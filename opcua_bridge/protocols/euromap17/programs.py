"""Block transfers behind `DataSets` (4), and the steps of clause 13 that move a program."""

from collections.abc import Callable, Mapping
from dataclasses import replace

from euromap import NoAnswer, Refused
from euromap.e17 import DeviceBusy, Form, Patience, handling
from euromap.e17.master import check_size
from euromap.e17.profile import Transfers
from euromap.e17.values import encode_name
from opcua_bridge.model import CommandError, Quality, Request
from opcua_bridge.protocols.base.datasets import Transfer
from opcua_bridge.protocols.euromap17.parameters import Parameters, Place
from opcua_bridge.protocols.euromap17.port import Port, Work
from opcua_bridge.protocols.euromap17.requests import AskingDevice
from opcua_bridge.protocols.euromap17.writing import Writer, check_not_producing


class Programs:
    """A `Carrier`. Its notes are a program's name on the device, its checksum and its channel."""

    def __init__(
        self, port: Port, parameters: Parameters, writer: Writer, on_download: Callable[[str], None]
    ) -> None:
        self._port = port
        self._parameters = parameters
        self._writer = writer
        self.on_download = on_download

    @property
    def _transfers(self) -> Transfers:
        return self._parameters.inventory.profile.transfers

    def obstacle(self) -> str:
        """Clause 4 is optional, and a device has no sure way to say that it has it."""
        inventory, transfers = self._parameters.inventory, self._transfers
        own, asked = inventory.settings.profile, inventory.settings.on_request
        if (
            inventory.is_handling
            or {transfers.upload, transfers.download} & set(inventory.listed or ())
            or (own and "transfers" in own.model_fields_set)
            or asked.upload
            or asked.download
        ):
            return ""
        return "it is not known to transfer programs; if it does, give its profile `transfers`"

    def program(self, name: str, notes: Mapping[str, str]) -> str:
        """P1 to P8 for this data set."""
        program = notes.get("program", name if self._transfers.named else "")
        encode_name(program)
        return program if "program" in notes else self._parameters.as_it_came(program)

    def check_upload(self, name: str) -> None:
        self.program(name, {})

    def check_download(self, name: str, data: bytes, notes: Mapping[str, str]) -> None:
        self.check_data(data)
        self.program(name, notes)
        status = self._parameters.points.get(Place(handling.STATUS_WORD))
        if self._parameters.inventory.is_handling and status and status.quality is Quality.Good:
            check_not_producing(status.value if isinstance(status.value, int) else 0)

    @staticmethod
    def check_data(data: bytes) -> None:
        check_size(data)
        if not data:
            raise CommandError(Quality.BadInvalidArgument, "the data set is empty")

    async def upload(
        self, transfer: Transfer, program: str | None = None
    ) -> tuple[bytes, Mapping[str, str]]:
        port, mnemonic = self._port, self._transfers.upload
        name = self.program(transfer.name, {}) if program is None else program
        channel = _channel(transfer, {})
        data = await port.command(
            transfer,
            lambda patience: port.master.upload(
                port.address,
                mnemonic,
                name,
                channel=channel,
                progress=transfer.progress,
                patience=patience,
            ),
        )
        if not data:
            raise CommandError(Quality.BadNotFound, "the device sent an empty program")
        notes = {"program": name}
        if channel:
            notes["channel"] = str(channel)
        if self._parameters.inventory.is_handling:
            notes["checksum"] = await port.command(transfer, self._checksum)
        return data, notes

    async def _checksum(self, patience: Patience) -> str:
        """13.1 step 4. Without one, the program is always downloaded."""
        try:
            return (await self._writer.read(Place(handling.CHECKSUM), patience)).strip(" ")
        except (Refused, NoAnswer):
            return ""

    async def download(
        self,
        transfer: Transfer,
        data: bytes,
        notes: Mapping[str, str],
        guard: Work[None] | None = None,
    ) -> None:
        async def work(patience: Patience) -> None:
            await (guard or self._writer.refuse_while_producing)(patience)
            await self._send(transfer, data, notes, patience)

        await self._port.command(transfer, work)

    async def offer(self, transfer: Transfer, data: bytes, notes: Mapping[str, str]) -> bool:
        """13.3 steps 4 and 5: a download that a producing device may put off with ENQ."""

        async def work(patience: Patience) -> bool:
            try:
                await self._send(transfer, data, notes, replace(patience, wait=False))
            except DeviceBusy:
                return False
            return True

        return await self._port.command(transfer, work)

    async def _send(
        self, transfer: Transfer, data: bytes, notes: Mapping[str, str], patience: Patience
    ) -> None:
        program = self.program(transfer.name, notes)
        self.on_download(program)
        await self._port.master.download(
            self._port.address,
            data,
            self._transfers.download,
            program,
            channel=_channel(transfer, notes),
            eot_before_each_block=self._transfers.eot_before_each_block,
            progress=transfer.progress,
            patience=patience,
        )

    async def active(self, request: Request) -> str:
        """The active program's name, with any leading blanks: it must go back as it came."""
        place = Place(handling.ACTIVE_PROGRAM)
        field = await self._port.command(request, lambda p: self._writer.read(place, p))
        return field.rstrip(" ")

    async def is_held(self, transfer: Transfer, notes: Mapping[str, str]) -> bool:
        """13.2 steps 6 and 7: whether the device has this very program."""
        port, program = self._port, self.program(transfer.name, notes)

        async def work(patience: Patience) -> bool:
            try:
                sought = handling.SOUGHT_PROGRAM
                await port.master.write(
                    port.address, sought, program, form=Form.text, patience=patience
                )
                answer = await self._writer.read(Place(handling.SOUGHT_CHECKSUM), patience)
            except Refused:
                return False
            return handling.holds(notes.get("checksum", ""), answer.strip(" "))

        return await port.command(transfer, work)

    async def activate(
        self, request: Request, program: str, guard: Work[None] | None = None
    ) -> None:
        """13.2 step 9. It starts no movement."""
        await self._writer.write(request, Place(handling.ACTIVE_PROGRAM), program, guard)


def _channel(transfer: Transfer, notes: Mapping[str, str]) -> int:
    """The one that the device has asked for, else the one that the data set came from."""
    asked = transfer.caller.channel if isinstance(transfer.caller, AskingDevice) else 0
    return asked or int(notes.get("channel", 0))
