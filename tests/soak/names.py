"""Faults of the name service. Up to 40 machines and the broker have host names."""

import asyncio
import itertools

from tests.soak.plant import Machine, outage
from tests.soak.preload import preload
from tests.soak.sessions import log_in
from tests.support.bridge import node
from tests.support.plant import eventually

WORKING = "0 127.0.0.1"
SLOW, PARTLY_DEAD = "7 127.0.0.1", "0 127.0.0.8 127.0.0.9 127.0.0.1"
SILENT, WITHOUT_THE_NAMES = "", "0"


def by_name(url, name):
    return url.replace("127.0.0.1", f"{name}.test")


class NameService:
    def __init__(self, directory, environment, devices, links):
        self._file = directory / "names"
        self._answer(WORKING)
        environment["NAME_SERVICE"] = str(self._file)
        preload(environment, directory, "names")
        dialled = [d for d in devices if isinstance(d, Machine) and not d.network_faults]
        self._machines = dialled[1::2][:40]
        for machine in self._machines:
            links[machine.name]["url"] = by_name(links[machine.name]["url"], machine.name)
        self._faults = itertools.cycle(
            [self.be_silent, self.give_dead_addresses, self.be_slow, self.forget_the_names]
        )
        self._failing = False

    def _answer(self, text):
        (new := self._file.with_suffix(".new")).write_text(text)
        new.replace(self._file)

    async def fail(self, run):
        """The machines have no other fault meanwhile, and the bridge must connect to them anew."""
        if self._failing:
            return
        self._failing = True
        machines = [machine for machine in self._machines if not machine.failing]
        for machine in machines:
            machine.failing = True
        try:
            await next(self._faults)(run, machines)
        finally:
            self._answer(WORKING)
        for machine in machines:
            machine.failing = False
        self._failing = False

    async def _cut(self, run, machines, answer):
        """Until they are offline: before that, the bridge reconnects without a look-up."""

        async def offline():
            nodes = [node(run.reader, f"{each.name}.Diagnostics.Online") for each in machines]
            await asyncio.sleep(0.2)
            return not (nodes and any(await run.reader.read_values(nodes)))

        self._answer(answer)
        await asyncio.gather(*(machine.port.close() for machine in machines))
        await eventually(offline, 60)
        await asyncio.gather(*(machine.port.reopen() for machine in machines))

    async def be_silent(self, run, machines):
        run.counts["faults: the name service was silent"] += 1
        await self._cut(run, machines, SILENT)
        await outage(machines, 7)
        await log_in(run, "while the name service was silent")

    async def forget_the_names(self, run, machines):
        run.counts["faults: the name service knew no name"] += 1
        await self._cut(run, machines, WITHOUT_THE_NAMES)
        await outage(machines, run.random.uniform(1, 10))

    async def be_slow(self, run, machines):
        run.counts["faults: the name service was slow"] += 1
        await self._cut(run, machines, SLOW)
        await run.all_good(run.reader, machines)

    async def give_dead_addresses(self, run, machines):
        run.counts["faults: names had dead addresses"] += 1
        await self._cut(run, machines, PARTLY_DEAD)
        await run.all_good(run.reader, machines)
