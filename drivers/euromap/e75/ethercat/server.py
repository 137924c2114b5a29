"""A software slave's SDO server."""

from euromap.e75 import objects
from euromap.e75.aborts import Abort, SdoAbort
from euromap.e75.ethercat import coe, frames
from euromap.e75.ethercat.sii import MAILBOX_SIZE, RECEIVE_PDOS, TRANSMIT_PDOS
from euromap.e75.objects import Key
from euromap.e75.simulator.device import Device

_ROOM = MAILBOX_SIZE - coe.HEADER_SIZE


class SdoServer:
    def __init__(self, device: Device) -> None:
        self._device = device
        self._own: dict[Key, bytes] = {}
        self._add_array(frames.SYNC_MANAGER_TYPES, 1, [1, 2, frames.OUTPUTS, frames.INPUTS])
        for manager, first, pdos in (
            (2, RECEIVE_PDOS, device.output_pdos),
            (3, TRANSMIT_PDOS, device.input_pdos),
        ):
            indexes = list(range(first, first + len(pdos)))
            self._add_array(frames.PDO_ASSIGNMENT + manager, 2, indexes)
            for index, pdo in zip(indexes, pdos, strict=True):
                self._add_array(index, 4, [entry.encode() for entry in pdo])
        self._own = {key: data for key, data in self._own.items() if key[0] not in device.absent}
        # The segmented transfer under way.
        self._awaited: int | None = None
        self._key: Key = (0, 0)
        self._data = b""
        self._size = 0

    def _add_array(self, index: int, size: int, items: list[int]) -> None:
        self._own[index, 0] = bytes([len(items)])
        for sub, item in enumerate(items, 1):
            self._own[index, sub] = item.to_bytes(size, "little")

    def answer(self, request: bytes) -> tuple[coe.Message, float]:
        """The response, and the seconds that the device takes over it."""
        command, index, sub, _ = coe.SDO.unpack_from(request)
        awaited, self._awaited = self._awaited, None
        delay = 0.0
        try:
            if command & coe.SPECIFIER in (coe.UPLOAD, coe.DOWNLOAD):
                self._key = (index, sub)
                delay = self._device.delays.get(self._key, 0.0)
                body = self._initiate(command, request)
            elif command & (coe.SPECIFIER | coe.TOGGLE) == awaited:
                body = self._continue(command, request)
            else:
                known = awaited is not None
                code = Abort.TOGGLE_BIT_NOT_CHANGED if known else Abort.UNKNOWN_COMMAND
                raise SdoAbort(*self._key, code)
        except SdoAbort as abort:
            self._awaited = None
            return coe.abort(*self._key, abort.code), delay
        return coe.Message(coe.Service.RESPONSE, body), delay

    def _initiate(self, command: int, request: bytes) -> bytes:
        if command & coe.COMPLETE_ACCESS:
            raise SdoAbort(*self._key, Abort.UNSUPPORTED_ACCESS)
        if command & coe.SPECIFIER == coe.UPLOAD:
            data = self._own.get(self._key) or self._device.read(*self._key)
            room = _ROOM - coe.SDO.size
            self._data = data[room:]
            self._awaited = coe.UPLOAD_SEGMENT if self._data else None
            return coe.initiate(coe.UPLOAD, *self._key, data, room)
        if self._key in self._own:
            raise SdoAbort(*self._key, Abort.OBJECT_IS_READ_ONLY)
        self._data, self._size = coe.initiated(request)
        if self._size > objects.DATA_LIMIT:
            raise SdoAbort(*self._key, Abort.OUT_OF_MEMORY)
        if len(self._data) < self._size:
            self._awaited = coe.DOWNLOAD_SEGMENT
        else:
            self._device.write(*self._key, self._data)
        return coe.bare(coe.DOWNLOADED, *self._key)

    def _continue(self, command: int, request: bytes) -> bytes:
        toggle = command & coe.TOGGLE
        following = command & coe.SPECIFIER | toggle ^ coe.TOGGLE
        if command & coe.SPECIFIER == coe.UPLOAD_SEGMENT:
            piece, self._data = self._data[: _ROOM - 1], self._data[_ROOM - 1 :]
            self._awaited = following if self._data else None
            return coe.segment(coe.SEGMENT_UPLOADED | toggle | coe.LAST * (not self._data), piece)
        self._data += coe.segment_data(request)
        last = bool(command & coe.LAST)
        if len(self._data) > self._size or (last and len(self._data) < self._size):
            raise SdoAbort(*self._key, Abort.WRONG_LENGTH)
        if last:
            self._device.write(*self._key, self._data)
        else:
            self._awaited = following
        return coe.bare(coe.SEGMENT_DOWNLOADED | toggle)
