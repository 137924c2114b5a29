"""The processes beside the bridge in `benchmarks.plant`: the machines, and the bare client."""

import asyncio
import gc
import sys
import time
from contextlib import AsyncExitStack

from euromap.e15 import SimulatedMachine, Simulator
from euromap.e15 import telegrams as t
from euromap.e15.framing import frame
from euromap.link import serve_tcp

VARIABLES = ["S031", "S032", "Z012", "C325", "T412"]
POLL = [
    frame("length16", telegram)
    for telegram in (
        t.QUESTION.encode(1),
        t.ASK_COUNTERS.encode(1),
        t.ASK_VARIABLES.encode(1, names=VARIABLES[:3]),
        t.ASK_VARIABLES.encode(1, names=VARIABLES[3:]),
    )
]
"""What the bridge asks each machine each second."""


class CountingMachine(SimulatedMachine):
    telegrams = 0

    def take_fault(self, number):
        CountingMachine.telegrams += 1
        return super().take_fault(number)


async def simulate(count: int) -> None:
    """Print the URLs. Then answer each line of input with the number of telegrams so far."""
    async with AsyncExitStack() as stack:
        for _ in range(count):
            machine = CountingMachine(producing=True, cycle_time=5.0)
            host = await stack.enter_async_context(await serve_tcp(Simulator([machine]).handle))
            print(host.url, flush=True)
            await asyncio.sleep(5.0 / count)  # so that the cycles do not all end at once
        gc.freeze()
        while await asyncio.to_thread(sys.stdin.readline):
            print(CountingMachine.telegrams, flush=True)


async def poll_barely(url: str, phase: float) -> None:
    host, port = url.removeprefix("tcp://").split(":")
    reader, writer = await asyncio.open_connection(host, int(port))
    while True:
        await asyncio.sleep((phase - time.monotonic()) % 1.0)
        for telegram in POLL:
            writer.write(telegram)
            await reader.readexactly(int.from_bytes(await reader.readexactly(2)))


async def bare_client(groups: int, urls: list[str]) -> None:
    """It has no timeouts and decodes nothing. Each group of machines is polled at one moment."""
    await asyncio.gather(*(poll_barely(url, n % groups / groups) for n, url in enumerate(urls)))


if __name__ == "__main__":
    if sys.argv[1] == "machines":
        asyncio.run(simulate(int(sys.argv[2])))
    else:
        asyncio.run(bare_client(int(sys.argv[2]), sys.argv[3:]))
