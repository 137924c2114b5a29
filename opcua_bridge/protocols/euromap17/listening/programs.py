"""The programs that the line's master moves, kept as data sets."""

import asyncio
from collections.abc import Mapping
from functools import partial
from typing import NoReturn

from euromap.e17 import follower, profile
from opcua_bridge.model import Caller, CommandError, Device, Quality, Role
from opcua_bridge.protocols.base.datasets import DataSets, Transfer, Transfers
from opcua_bridge.store.datasets import DataSetStore

_WAITING = 16
_MACHINE = Caller("machine", Role.observer, "overheard")


def _refuse(*_: object) -> NoReturn:
    raise CommandError(Quality.BadNotExecutable, "the link only listens")


async def not_executable(*_: object) -> NoReturn:
    """The body of a method that needs the device. `execute` refuses it before it gets here."""
    _refuse()


class _NoCarrier:
    def check_upload(self, name: str) -> None:
        _refuse()

    def check_download(self, name: str, data: bytes, notes: Mapping[str, str]) -> None:
        _refuse()

    async def upload(self, transfer: Transfer) -> NoReturn:
        _refuse()

    async def download(self, transfer: Transfer, data: bytes, notes: Mapping[str, str]) -> None:
        _refuse()


class HeardPrograms:
    def __init__(self, device: Device, store: DataSetStore, names: profile.Transfers) -> None:
        self.mnemonics = {names.upload, names.download}
        self._device, self._store = device, store
        self._transfers = Transfers(device)
        self._waiting: asyncio.Queue[follower.Transfer] = asyncio.Queue(_WAITING)
        DataSets(self._transfers, store, _NoCarrier(), obstacle=lambda: "the link only listens")

    def add(self, heard: follower.Transfer) -> None:
        if self._waiting.full():
            self._device.report(f"the disk is too slow; {_name(heard)!r} was heard, and not kept")
        elif heard.data and heard.header.mnemonic in self.mnemonics:
            self._waiting.put_nowait(heard)

    async def keep(self) -> NoReturn:
        """Store what is heard. Each is shown and audited as a transfer."""
        while True:
            while self._transfers.running:  # from before the link was opened again
                await asyncio.sleep(0.1)
            heard = await self._waiting.get()
            direction = "upload" if heard.upload else "download"
            work = partial(self._put, heard)
            await asyncio.shield(self._transfers.start(_MACHINE, direction, _name(heard), work))

    async def _put(self, heard: follower.Transfer, transfer: Transfer) -> None:
        notes = {"program": heard.program}
        if heard.header.first:
            notes["channel"] = str(heard.header.first)
        transfer.progress(len(heard.data))
        source = f"overheard {transfer.direction}"
        await self._store.put(self._device.name, transfer.name, heard.data, source, **notes)


def _name(heard: follower.Transfer) -> str:
    name = "".join(letter if letter.isprintable() else "_" for letter in heard.program).strip()
    return name or "unnamed"
