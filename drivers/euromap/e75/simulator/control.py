"""Starts a simulator, and plays the person at the machine."""

import asyncio
from typing import Any, Self

from euromap.e75.address import EthercatAddress, VaranAddress, parse_url
from euromap.e75.child import Child
from euromap.e75.objects import CHANNEL_LIMIT, EDITIONS, ByteOrder
from euromap.e75.simulator.device import Model, Terminal


class Simulator:
    """Amplifiers that speak the real protocol. `url` is what a Master opens to reach them.

    `ethercat://` makes a veth pair in a private network, without root, and never uses an interface
    of the host. It takes several models in a row, where None is a drive, which is no amplifier.
    `powerlink://127.0.0.1:0` takes a free port. `varan:///path` makes that file.
    """

    def __init__(
        self, url: str, *models: Model | Terminal | None, byte_order: ByteOrder = "little"
    ) -> None:
        """Raises ValueError."""
        if url.lower() == "ethercat://":
            url += "ecat0"
        address = parse_url(url, listening=True)
        models = models or (Model(),)
        if isinstance(address, EthercatAddress):
            if address.namespace:
                raise ValueError("the simulator makes its own network; leave out ?netns=")
        elif len(models) > 1 or not isinstance(models[0], Model):
            raise ValueError("only an EtherCAT segment holds more than one amplifier")
        if byte_order != "little" and not isinstance(address, VaranAddress):
            raise ValueError("only VARAN's byte order is open")
        for model in (model for model in models if isinstance(model, Model)):
            if model.values != "mapped" and isinstance(address, VaranAddress):
                raise ValueError("VARAN's default mapping always holds 9130h")
            if not 1 <= model.channels <= CHANNEL_LIMIT:
                raise ValueError(f"an amplifier has 1 to {CHANNEL_LIMIT} channels")
            if model.edition not in EDITIONS or model.word_size not in (1, 2):
                raise ValueError("the edition is 2010 or 2012, and a word has 1 or 2 bytes")
            if not 0.1 <= model.shot_seconds <= 3600:
                raise ValueError("a shot takes 0.1 to 3600 seconds")
        self.url = url
        self._plan = (address, list(models), byte_order)
        self._turn = asyncio.Lock()

    async def __aenter__(self) -> Self:
        """Raises OSError, for instance where the host forbids user namespaces."""
        self._child = await Child.start("euromap.e75.simulator")
        try:
            self.url = await self._ask(*self._plan)
        except BaseException:
            await self._child.stop()
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        async with self._turn:
            await self._child.stop()

    @property
    def pid(self) -> int:
        """The process that runs the simulated devices."""
        return self._child.pid

    async def unplug(self, position: int = 1) -> None:
        """Pull the cable that leads to this device, and so to all behind it."""
        await self._ask("reach", position - 1)

    async def plug(self) -> None:
        """Put back the cable that `unplug` pulled."""
        await self._ask("reach", len(self._plan[1]))

    async def power_cycle(self, position: int = 1) -> None:
        """Switch the device at `position` off and on."""
        await self._ask("power_cycle", position)

    async def hang(self, position: int = 1, *, hung: bool = True) -> None:
        """Stop or resume the firmware. On EtherCAT the chip goes on answering the cycle."""
        await self._ask("hang", position, hung)

    async def swap(self, serial: int, position: int = 1) -> None:
        """Put a device of the same kind, with this serial number, in its place."""
        await self._ask("swap", position, serial)

    async def force(
        self, index: int, sub: int, value: bytes | int | None, position: int = 1
    ) -> None:
        """Have an object read as these bytes, or abort with this code. None ends that."""
        await self._ask("force", position, index, sub, value)

    async def delay(self, index: int, sub: int, seconds: float, position: int = 1) -> None:
        """Have the answers about an object come late."""
        await self._ask("delay", position, index, sub, seconds)

    async def shoot(
        self, start: float, seconds: float, strength: float = 1.0, position: int = 1
    ) -> None:
        """Feel one machine cycle from `start`, a `time.monotonic()`, with its pressures scaled.

        After the first call the amplifier makes no shots of its own.
        """
        await self._ask("shoot", position, start, seconds, strength)

    async def read(self, index: int, sub: int, position: int = 1) -> bytes:
        """An object, not by way of the bus."""
        return bytes(await self._ask("read", position, index, sub))

    async def write(self, index: int, sub: int, data: bytes, position: int = 1) -> None:
        """Change a setting at the device itself."""
        await self._ask("write", position, index, sub, data)

    async def changes(self, position: int = 1) -> list[tuple[int, int, bytes]]:
        """The index, sub-index and data of each write and changed output that it took."""
        return list(await self._ask("changes", position))

    async def states(self, position: int = 1) -> tuple[str, str]:
        """EtherCAT: the slave's state, and the highest that it ever had."""
        now, highest = await self._ask("states", position)
        return now, highest

    async def trip_watchdog(self, position: int = 1) -> None:
        """EtherCAT only."""
        await self._ask("trip_watchdog", position)

    async def remake_interface(self) -> None:
        """EtherCAT: remove the interface and make it again, as a replugged adapter does."""
        await self._ask("remake_interface")

    async def send_emergency(
        self, code: int, register: int, data: bytes = b"", position: int = 1
    ) -> None:
        """EtherCAT only."""
        await self._ask("send_emergency", position, code, register, data)

    async def _ask(self, *message: object) -> Any:
        # Shielded: an answer that nobody took would be taken for the next.
        answer = await asyncio.shield(self._converse(message))
        if isinstance(answer, Exception):
            raise answer
        return answer

    async def _converse(self, message: tuple[object, ...]) -> object:
        async with self._turn:
            self._child.send(message)
            try:
                return await self._child.receive()
            except EOFError:
                return OSError(f"the simulator ended ({await self._child.stop()})")
