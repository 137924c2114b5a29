"""Faults of every kind on a whole plant, judged by the simulators' own records."""

import asyncio
import itertools
import os
import signal
import sqlite3
import statistics
import time
import traceback
from collections import Counter
from contextlib import AsyncExitStack, closing, suppress
from functools import partial
from random import Random

import psutil
import yaml
from asyncua import ua

from tests.access.support import add_users
from tests.server.rig import Peer
from tests.soak.clock import SteppedClock
from tests.soak.disks import DisksAndBroker
from tests.soak.names import NameService
from tests.soak.networks import open_networks
from tests.soak.plant import Machine, open_plant
from tests.soak.restarts import bad_starts, reload, restarts
from tests.soak.sessions import NO_ROOM, leak_sessions, vanish
from tests.support.bridge import OPEN_SERVER, node, patient_client
from tests.support.plant import write_config
from tests.support.process import started

# A value is overdue after 3 s. The rest is for its way to this process on a loaded machine.
FRESH_SECONDS = 5.0
# A lost announcement (EUROMAP 15's operator) heals with the slow poll of 10 s.
ANNOUNCED_SECONDS = 15.0
CALLER_WAITS = 3.0
# The simulators see a command a moment after it was sent.
SEEN_WITHIN = 1.0
# By then each fault has happened once, and has taken the memory that it needs.
WARM_UP = 100
STOP, START_UP = 0, 2
MAY_HAVE_BEEN_TAKEN = {"BadTimeout", "BadCommunicationError", "no reply", "vanished"}


class Soak:
    def __init__(self, devices, process, url, reader, store, clock, seed):
        self.devices, self.url, self.reader, self.clock = devices, url, reader, clock
        self.process, self.store = process, store
        self.paused = (0.0, 0.0)
        self.random = Random(seed)
        self.watch()
        self.numbers = {device: itertools.count(1) for device in devices}
        self.counts = Counter()
        self.violations = []
        self.under_way = set()
        self.writing = set()

    def watch(self):
        self.watched = {f"{d.name}.{path}": (d, path) for d in self.devices for path in d.truth}

    def start(self, work):
        def finished(task):
            self.under_way.discard(task)
            if not task.cancelled() and task.exception():
                cause = "".join(traceback.format_exception(task.exception()))
                self.violations.append(f"the soak itself failed: {cause}")

        task = asyncio.create_task(work)
        self.under_way.add(task)
        task.add_done_callback(finished)

    def pick(self):
        """The few other devices get as much attention as all the machines."""
        machines = self.random.random() < 0.5
        return self.random.choice([d for d in self.devices if isinstance(d, Machine) == machines])

    def judge(self, name, value, asked, way):
        device, path = self.watched[name]
        self.counts["values seen"] += 1
        if not value.StatusCode.is_good():
            self.counts["values seen that were not Good"] += 1
            return
        window = ANNOUNCED_SECONDS if path == "Status.Operator" else FRESH_SECONDS
        if not device.was_true(path, value.Value.Value, asked - window):
            wrong = value.Value.Value
            self.violations.append(f"{name} was Good with the wrong value {wrong!r} in {way}")
        if device.was_unreachable(asked - FRESH_SECONDS, time.monotonic()):
            self.violations.append(f"{name} was Good in {way} though its device was long gone")

    def datachange_notification(self, changed, _, data):
        # What was queued when the bridge was paused comes after the pause, with its true time.
        # So the pause does not count as its age. A Read gets no such allowance.
        (began, ended), now = self.paused, time.monotonic()
        queued = now - (min(now, ended) - began) if now < ended + FRESH_SECONDS else now
        self.judge(changed.nodeid.Identifier, data.monitored_item.Value, queued, "a notification")

    async def read_all(self, client):
        """Returns the nodes that are not Good."""
        asked = time.monotonic()
        values = await client.read_attributes([node(client, name) for name in self.watched])
        for name, value in zip(self.watched, values, strict=True):
            self.judge(name, value, asked, "a Read")
        return [n for n, v in zip(self.watched, values, strict=True) if not v.StatusCode.is_good()]

    async def write(self, client, device, vanish=False):
        if device in self.writing:
            return
        self.writing.add(device)
        value = device.unique_value(next(self.numbers[device]))
        began = time.monotonic()
        writing = asyncio.create_task(
            node(client, f"{device.name}.{device.writes_to}").write_value(value)
        )
        if vanish:
            await asyncio.sleep(self.random.uniform(0, 0.02))
            client.uaclient.protocol.transport.abort()
        try:
            await writing
            result = "Good"
        except ua.UaStatusCodeError as error:
            result = ua.StatusCode(error.code).name
        except Exception:
            result = "no reply"
        result = "vanished" if vanish and result != "Good" else result
        ended = time.monotonic()
        self.counts[f"writes: {result}"] += 1
        said = f"{device.name}: a write of {value} that ended as {result}"
        if result == "Good" and not await self.taken(device, value, began):
            self.violations.append(f"{said} had not been taken")
        self.writing.discard(device)
        await asyncio.sleep(0 if result == "Good" else 12)  # longer than an outage
        times = await self.taken(device, value, began)
        if times and result not in {"Good", *MAY_HAVE_BEEN_TAKEN}:
            self.violations.append(f"{said} reached the device")
        if any(at and at > ended + SEEN_WITHIN for at in times):
            self.violations.append(f"{said} arrived {max(times) - ended:.1f} s later")

    @staticmethod
    async def taken(device, value, since):
        return [at for at in await device.taken(value) if at is None or at >= since]

    async def fail(self, device):
        if not device.failing:
            device.failing = True
            fault = self.random.choice(device.faults)
            self.counts[f"faults: {fault.__name__}"] += 1
            if astray := await fault(self.random, self.random.uniform(0.2, 10)):
                self.violations.append(f"the device in place of {device.name} got {astray}")
            await asyncio.sleep(self.random.uniform(5, 20))  # time to be Good, and to be wrong
            device.failing = False

    async def command_in_order(self, client):
        """Without waiting for an answer: a start-up, three writes, and a stop."""
        device = self.random.choice([d for d in self.devices if isinstance(d, Machine)])
        if device in self.writing:
            return
        self.writing.add(device)
        peer, name, began = Peer(client), device.name, time.monotonic()
        values = [device.unique_value(next(self.numbers[device])) for _ in range(3)]
        control = partial(peer.call, name, f"{name}.ControlProduction", timeout=CALLER_WAITS)
        sent = [control(START_UP)]
        sent += [
            peer.write((f"{name}.{device.writes_to}", v), timeout=CALLER_WAITS) for v in values
        ]
        await asyncio.sleep(self.random.choice([0, 0.01, 0.3]))
        await asyncio.gather(*sent, control(STOP), return_exceptions=True)
        await asyncio.sleep(SEEN_WITHIN)
        self.writing.discard(device)
        self.counts["sequences of commands"] += 1
        times = [at for value in values for at in await self.taken(device, value, began)]
        if times != sorted(times) or len(times) > len(values):
            self.violations.append(f"{name} took writes twice or out of order")
        if device.controls(began) not in ([], [START_UP], [STOP], [START_UP, STOP]):
            self.violations.append(f"{name} got the commands {device.controls(began)}")
        device.machine.start()

    async def pause(self, writer):
        """Commands arrive meanwhile, and their callers give up."""
        seconds = self.random.choice([1, CALLER_WAITS + 2 * SEEN_WITHIN])
        self.counts["faults: the bridge was paused"] += 1
        self.paused = (time.monotonic(), time.monotonic() + seconds)
        self.process.send_signal(signal.SIGSTOP)
        try:
            self.start(self.command_in_order(writer))
            for _ in range(3):
                self.start(self.write(writer, self.pick()))
            await asyncio.sleep(seconds)
        finally:
            self.process.send_signal(signal.SIGCONT)

    async def stall_audit(self, writer):
        self.counts["faults: the audit's disk stalled"] += 1
        with closing(sqlite3.connect(self.store, timeout=30, check_same_thread=False)) as lock:
            await asyncio.to_thread(lock.execute, "BEGIN IMMEDIATE")
            self.start(self.command_in_order(writer))
            await asyncio.sleep(self.random.uniform(0.5, 4))

    async def vanishing_client(self):
        client = patient_client(self.url, timeout=CALLER_WAITS)
        client.session_timeout = 10_000
        try:
            await client.connect()
            subscription = await client.create_subscription(100, self)
            names = self.random.sample(sorted(self.watched), 10)
            await subscription.subscribe_data_change([node(client, name) for name in names])
            self.counts["faults: a client vanished"] += 1
            await self.write(client, self.pick(), vanish=True)
        except TimeoutError:  # the bridge was paused, or the machine is busy
            self.counts["clients that could not connect in time"] += 1
        except NO_ROOM:  # the leaked ones are not silent yet
            self.counts["clients that found no free session"] += 1
        finally:
            await vanish(client)

    async def step_clock(self, client):
        offset = self.random.choice([0, -1, 5, -3600, 3600, -86400, 3 * 86400])
        self.clock.step_to(offset)
        shown = await client.get_node(ua.ObjectIds.Server_ServerStatus_CurrentTime).read_value()
        if abs(shown.timestamp() - time.time() - offset) > FRESH_SECONDS:
            self.violations.append("the soak itself failed: the bridge's clock did not step")
        self.counts["faults: the clock stepped"] += 1

    async def second(self, number, reader, writer):
        await self.read_all(reader)
        for _ in range(3):
            self.start(self.write(writer, self.pick()))
        self.pick().operate(self.random)
        self.start(self.fail(self.pick()))
        if number % 5 == 0:
            self.start(self.vanishing_client())
        if number % 7 == 3:
            await self.step_clock(reader)
        self.start(self.stall_audit(writer) if number % 13 == 6 else self.command_in_order(writer))
        if number % 47 == 17:
            self.start(leak_sessions(self))
        if number % 31 == 14:
            await self.pause(writer)

    async def all_good(self, client, devices=None):
        """Within a minute, each value of these devices, or of all, is seen to be Good."""
        away = {n for n, (d, _) in self.watched.items() if devices is None or d in devices}
        end = time.monotonic() + 60
        while away := away.intersection(await self.read_all(client)):
            if time.monotonic() > end:
                self.violations += [f"{name} did not come back" for name in sorted(away)]
                break
            await asyncio.sleep(0.5)


def usage(pid):
    """Resident megabytes and descriptors, of the bridge and its workers."""
    family = [psutil.Process(pid), *psutil.Process(pid).children()]
    megabytes = descriptors = 0
    for process in family:
        with suppress(psutil.Error):
            megabytes += process.memory_info().rss / 1e6
            descriptors += process.num_fds()
    return megabytes, descriptors


async def soak(directory, seconds, machines, seed, say=lambda text: None):
    """Returns the counts and the violations."""
    async with AsyncExitStack() as stack:
        enter = stack.enter_async_context
        devices, links = await open_plant(stack, directory, machines, seed)
        more_devices, more_links = await open_networks(stack, seed)
        devices, links = devices + more_devices, links | more_links
        disks = DisksAndBroker(directory)
        await disks.open(stack)
        environment = dict(os.environ)
        clock = SteppedClock(directory, environment)
        names = NameService(directory, environment, devices, links)
        add_users(directory)
        settings = {"server": OPEN_SERVER, "links": links, **disks.settings}
        config = write_config(directory, yaml.safe_dump(settings))
        start = partial(started, "run", config, env=environment)
        bridge = await enter(start())
        url = await bridge.server_url()
        reader = await enter(patient_client(url, timeout=30))
        writer = await enter(patient_client(url, timeout=CALLER_WAITS))
        store = directory / "state" / "bridge.db"
        run = Soak(devices, bridge.process, url, reader, store, clock, seed)
        await run.all_good(reader)
        subscription = await reader.create_subscription(100, run)
        nodes = [node(reader, name) for name in run.watched]
        await subscription.subscribe_data_change(nodes, queuesize=100, sampling_interval=0)
        _, descriptors_before = usage(bridge.process.pid)

        memory, told = [], 0
        for number in range(seconds):
            began = time.monotonic()
            await run.second(number, reader, writer)
            if number % 6 == 4:
                await reload(run, config, broken=number % 18 == 10)
            run.start(disks.fail(run))
            if number % 30 == 1:
                run.start(names.fail(run))
            memory.append(usage(bridge.process.pid)[0])
            if new := run.violations[told:]:
                say(f"{number + 1} s: {len(new)} violations, first: {new[0]}")
                told += len(new)
            if number % 60 == 59:
                say(f"{number + 1} s: {memory[-1]:.1f} MB, {len(run.violations)} violations")
            await asyncio.sleep(began + 1 - time.monotonic())
        await asyncio.gather(*run.under_way, return_exceptions=True)
        await run.all_good(reader)
        await disks.judge(run, reader)

        _, descriptors = usage(bridge.process.pid)
        third = len(memory) // 3
        middle, last = statistics.median(memory[third:-third]), statistics.median(memory[-third:])
        say(f"memory: {middle:.1f} MB in the second third, {last:.1f} MB in the last")
        say(f"descriptors: {descriptors_before} before, {descriptors} after")
        if last > middle * 1.05 and seconds >= WARM_UP * 3:
            run.violations.append(f"memory grew from {middle:.1f} to {last:.1f} MB")
        if descriptors > descriptors_before + 3:  # SQLite opens files on first use
            run.violations.append(f"descriptors grew from {descriptors_before} to {descriptors}")
        if "Traceback" in bridge.output:
            at = bridge.output.index("Traceback")
            run.violations.append(f"the bridge logged {bridge.output[max(at - 200, 0) :][:3000]}")
        for client in reader, writer:
            await client.disconnect()
        await bridge.stop()
        await restarts(run, config, start, rounds=3 + min(seconds // 60, 9))
        await bad_starts(run, config, start, disks)
    return run.counts, run.violations
