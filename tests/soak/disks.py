"""Faults of the disk and of the broker. The soak's own rules judge the live values meanwhile."""

import asyncio
import itertools
import json
from contextlib import suppress

import psutil

from tests.soak.names import by_name
from tests.support.plant import eventually
from tests.support.process import finished
from tests.uplink.support import Mosquitto

PACKET_BYTES = 8000
SERVICES = ("Store", "History", "Uplink")


async def faults(client):
    shown = await client.read_values([client.get_node(f"ns=1;s={n}.Fault") for n in SERVICES])
    return {name: fault for name, fault in zip(SERVICES, shown, strict=True) if fault}


class DisksAndBroker:
    def __init__(self, directory):
        self.directory = directory
        self.broker = Mosquitto(directory, f"allow_anonymous true\nmax_packet_size {PACKET_BYTES}")
        self.backup, self.password_file = directory / "backup.tar.gz", directory / "password"
        self.password_file.write_text("secret")
        login = {"username": "soak", "password_file": str(self.password_file)}
        url = by_name(self.broker.url, "broker")
        self.settings = {
            "uplink": {"url": url, "publisher": "soak", "key_frame_interval": 5, **login}
        }
        self._faults = itertools.cycle(
            [
                (self.refuse_writes, self.stop_broker),
                (self.damage_files, self.pause_broker),
                (self.back_up,),
            ]
        )
        self._failing = False

    async def open(self, stack):
        await self.broker.start()
        stack.push_async_callback(self.broker.stop)

    async def fail(self, run):
        if not self._failing:
            self._failing = True
            seconds = run.random.uniform(1, 4)
            await asyncio.gather(*(fault(run, seconds) for fault in next(self._faults)))
            await asyncio.sleep(3)
            self._failing = False

    async def refuse_writes(self, run, seconds):
        run.counts["faults: the disk refused every write"] += 1
        bridge = psutil.Process(run.process.pid)
        before = bridge.rlimit(psutil.RLIMIT_FSIZE)
        bridge.rlimit(psutil.RLIMIT_FSIZE, (0, before[1]))
        await asyncio.sleep(seconds)
        bridge.rlimit(psutil.RLIMIT_FSIZE, before)

    async def damage_files(self, run, _):
        run.counts["faults: history and the outbox were damaged"] += 1
        for name in ("history.db", "outbox.db"):
            (garbage := self.directory / "garbage").write_bytes(run.random.randbytes(9000))
            garbage.replace(self.directory / "state" / name)

    async def stop_broker(self, run, seconds):
        run.counts["faults: the broker stopped"] += 1
        await self.broker.stop()
        await asyncio.sleep(seconds)
        await self.broker.start()

    async def pause_broker(self, run, seconds):
        run.counts["faults: the broker hung"] += 1
        with self.broker.paused():
            await asyncio.sleep(seconds)

    async def back_up(self, run, _):
        run.counts["backups"] += 1
        (config := self.directory / "backup.yaml").write_text("links: {}")
        status, _, error = await finished("backup", config, self.backup)
        if status:
            run.violations.append(f"a backup failed: {error}")

    async def judge(self, run, client):
        """Each part has healed, and every device's values reach a subscriber."""

        async def healed():
            return not await faults(client) or await asyncio.sleep(0.5)

        with suppress(AssertionError):
            await eventually(healed, 60)
        run.violations += [f"a fault did not heal: {f}" for f in (await faults(client)).values()]
        silent = {device.name for device in run.devices}
        with suppress(TimeoutError):
            async with asyncio.timeout(60), self.broker.client() as subscriber:
                await subscriber.subscribe("opcua/json/data/soak/+/Values")
                while silent:
                    message = await anext(subscriber.messages)
                    silent.discard(json.loads(message.payload)["WriterGroupName"])
        run.violations += [f"no value of {name} reached the broker" for name in sorted(silent)]
