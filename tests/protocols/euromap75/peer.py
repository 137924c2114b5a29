"""A POWERLINK SDO server that shares no code with the driver, and knows the states 0 to 2 only."""

import asyncio
import struct
from contextlib import asynccontextmanager, closing


def little(number, size):
    return number.to_bytes(size, "little", signed=number < 0)


def least_amplifier(channels=2, status=0x6150, word=2):
    """No optional object."""
    found = {(0x1000, 0): little(404, 4), (0x1001, 0): b"\0", (0x61E0, 0): bytes([channels])}
    found[0x1018, 1] = little(0x1234, 4)
    for n in range(1, channels + 1):
        found |= {(0x9130, n): little(1000 * n, 4), (0x6110, n): b"\x09", (0x61E3, n): b"\2"}
        found |= {(status, n): bytes(word), (status + 0x10, n): little(4, word)}
    return found


class Peer(asyncio.DatagramProtocol):
    def __init__(self, objects):
        self.objects = objects
        """By index and sub-index: bytes, or an abort code."""
        self.refusals = {}
        """Abort codes for writes."""
        self.writes = []
        self.deaf = lambda data: False
        self._sessions = {}

    def connection_made(self, transport):
        self._transport = transport
        self.url = f"powerlink://127.0.0.1:{transport.get_extra_info('sockname')[1]}"

    def datagram_received(self, data, client):
        if not self.deaf(data) and (answer := self._answer(data, client)):
            self._transport.sendto(b"\6\0\0\5" + answer, client)

    def _answer(self, data, client):
        theirs, state = data[5] >> 2, data[5] & 3
        if state == 1:
            self._sessions[client] = (theirs, 0, b"")
            return bytes([theirs << 2 | 1, 1, 0, 0])
        if state != 2 or client not in self._sessions:
            return None
        if data[4] & 3 == 1:
            return bytes([theirs << 2 | 2, 2, 0, 0])
        if len(data) == 8:
            return None
        last, ours, answer = self._sessions[client]
        if theirs != last:
            ours = (ours + 1) % 64
            answer = bytes([theirs << 2 | 2, ours << 2 | 2, 0, 0]) + self._run(data[8:])
            self._sessions[client] = (theirs, ours, answer)
        return answer

    def _run(self, request):
        transaction, command, size, *key = struct.unpack_from("<xBxBHxxHBx", request)
        key, data = tuple(key), request[12 : 8 + size]
        result = self.objects.get(key, 0x06020000)
        if command == 1 and isinstance(result, bytes):
            result = self.refusals.get(key, b"" if len(data) == len(result) else 0x06070010)
            if result == b"":
                self.objects[key] = data
                self.writes.append((*key, data))
        flags, body = (0x80, result) if isinstance(result, bytes) else (0xC0, little(result, 4))
        return struct.pack("<xBBBHxx", transaction, flags, command, len(body)) + body


@asynccontextmanager
async def serving(objects):
    transport, peer = await asyncio.get_running_loop().create_datagram_endpoint(
        lambda: Peer(objects), local_addr=("127.0.0.1", 0)
    )
    with closing(transport):
        yield peer
