"""Finding out which machine answers, and which tokens it has."""

from collections.abc import Sequence
from contextlib import suppress

from euromap import BadFrame, Busy, NotFound, Refused
from euromap.e63 import Info, MachineError, Master, Token
from euromap.e63.errors import SESSION, Unfinished
from opcua_bridge.model import Device, Quality
from opcua_bridge.model.kinds import common
from opcua_bridge.protocols.euromap63.arrays import with_all_elements
from opcua_bridge.protocols.euromap63.tokens import Tokens

_NAMEPLATE = {
    common.MANUFACTURER: "MachVendor",
    common.MODEL: "MachDesc",
    common.SERIAL_NUMBER: "MachNbr",
    common.HARDWARE_VERSION: "ContrType",
    common.SOFTWARE_VERSION: "ContrVersion",
}


def _is_passing(error: Exception) -> bool:
    """The session failed, which says nothing about the command."""
    return isinstance(error, Busy) or (isinstance(error, MachineError) and error.code[0] <= SESSION)


class Discovery:
    def __init__(self, device: Device, master: Master, tokens: Tokens) -> None:
        self._device = device
        self._master = master
        self._tokens = tokens
        self.info = Info()
        self._shown: Info | None = None
        self._points = {item: declared.add(device) for declared, item in _NAMEPLATE.items()}

    @property
    def serial_number(self) -> str:
        return self.info.text("MachNbr")

    async def identify(self) -> None:
        """Raises Refused if the config pins another machine."""
        try:
            self.info = await self._master.get_info()
        except MachineError as error:
            if _is_passing(error):
                raise
            self.info = Info()
        before = self._device.facts.get("serial_number", self.serial_number)
        cause = self._device.check_serial_number(self.serial_number)
        if self.serial_number and before != self.serial_number:
            self._device.forget_readings()
        if cause:
            raise Refused(cause)

    def show(self) -> None:
        """The machine is there, so its nameplate holds."""
        if self._points["MachVendor"].quality is Quality.Good and self._shown is self.info:
            return
        self._shown = self.info
        for item, point in self._points.items():
            if item in self.info.entries:
                point.set(self.info.text(item))
            else:
                point.fail(Quality.BadNotSupported)
        self._device.points[common.MANUFACTURER_CODE.path].fail(Quality.BadNotSupported)

    async def list_tokens(self) -> dict[str, Token] | None:
        """GETID's answer, or None for a machine that has none."""
        try:
            return with_all_elements(await self._master.get_ids(), self._tokens.named) or None
        except (MachineError, BadFrame, Unfinished) as error:
            if _is_passing(error) or (self._tokens.listed and not isinstance(error, MachineError)):
                raise
            self._device.report(f"GETID failed, so only the config's tokens are read: {error}")
            return None

    async def probe(self, names: Sequence[str]) -> dict[str, str]:
        """Those that the machine takes in a report, each with a value. A refused list is halved."""
        with suppress(NotFound):
            row = await self._master.read(names)
            return {name: row[name] for name in names if name in row}
        if len(names) < 2:
            return {}
        half = len(names) // 2
        return await self.probe(names[:half]) | await self.probe(names[half:])
