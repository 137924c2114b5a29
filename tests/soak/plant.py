"""The simulated plant of the soak: each device keeps the truth, and knows how it can fail."""

import asyncio
import math
import time
from collections import defaultdict, deque
from contextlib import suppress

from euromap import e15, e63, e75
from euromap.e17.simulator import Faults, HandlingDevice, Simulator, TemperatureController
from euromap.e75.simulator.device import Model
from euromap.link import serve_pty, serve_tcp
from tests.support.tools import missing

E15_FAULTS = ("drop", "late", "cut", "garble", "wrong", "unable", "out_of_sequence", "incorrect")


class Device:
    """`truth` has, for each watched node, the values that it had and since when."""

    network_faults = ()

    def __init__(self, name):
        self.name = name
        self.truth = defaultdict(lambda: deque(maxlen=200))
        self.outages = deque(maxlen=20)
        self.failing = False

    @property
    def faults(self):
        return [self.cut, self.restart, self.damage, self.damage, self.swap, *self.network_faults]

    def note(self, path, value):
        if not self.truth[path] or self.truth[path][-1][1] != value:
            self.truth[path].append((time.monotonic(), value))

    def was_true(self, path, value, since):
        for began, true in reversed(self.truth[path]):
            if true == value:
                return True
            if began <= since:
                break
        return False

    def was_unreachable(self, since, until):
        return any(began <= since and until <= ended for began, ended in self.outages)


async def outage(devices, seconds):
    span = [time.monotonic(), math.inf]
    for device in devices:
        device.outages.append(span)
    await asyncio.sleep(seconds)
    span[1] = time.monotonic()


class Port:
    """A simulator's TCP port or pty, which can vanish and come back."""

    def __init__(self, handle, path=None):
        self.handle, self.path, self.port = handle, path, 0

    async def open(self):
        if self.path:
            self.host = await serve_pty(self.handle, self.path)
        else:
            self.host = await serve_tcp(self.handle, port=self.port)
            self.port = int(self.host.url.rpartition(":")[2])
        return self.host.url

    async def close(self):
        await self.host.close()

    async def vanish(self, devices, seconds):
        await self.close()
        await outage(devices, seconds)
        await self.reopen()

    async def reopen(self):
        while True:
            try:
                return await self.open()
            except OSError:  # an outgoing connection was given the port meanwhile
                await asyncio.sleep(0.5)


class Machine(Device):
    writes_to = "Variables.S031"

    def __init__(self, name, cycle_time, serial_number):
        super().__init__(name)
        self.serial_number = str(serial_number)
        device = self

        class Watched(e15.SimulatedMachine):
            def set(self, *arguments):
                super().set(*arguments)
                device.look(self)

            def cycle(self):
                super().cycle()
                device.look(self)

        self.machine = Watched(producing=True, cycle_time=cycle_time)
        self.machine.set("C302", 100_000_000)
        self.machine.machine_code = self.serial_number + self.machine.machine_code[10:]
        self.simulator = e15.Simulator([self.machine], "length16")
        self.port = Port(self.simulator.handle)

    def look(self, machine):
        self.note("Variables.S031", float(machine.show("S031")))
        self.note("Status.Operator", machine.show("C314").strip())
        self.note("Job.PartsInLot", machine.count("C324"))

    async def open(self, stack):
        url = await self.port.open()
        stack.push_async_callback(self.port.close)
        settings = {
            "address": 1,
            "serial_number": self.serial_number,
            "writable": True,
            "remote_start": True,
            "change_log": True,
            "variables": [{"name": "S031", "write_while_producing": True}],
        }
        link = {"protocol": "euromap15", "url": url, "framing": "length16", "timeout": 4}
        return link | {"devices": {self.name: settings}}

    def unique_value(self, number):
        return 10 + number % 800 / 10

    async def taken(self, value):
        return [
            taken.time
            for taken in self.machine.taken
            if taken.number == 32
            and taken.accepted
            and any(float(variable.text) == value for variable in taken.values["variables"])
        ]

    def operate(self, random):
        self.machine.set("C314", str(random.randrange(10**6)))

    async def damage(self, random, seconds):
        for fault in random.choices(E15_FAULTS, k=3):
            on = random.choice([None, None, 32])
            self.machine.inject(fault, on=on, skip=random.randrange(3), delay=random.uniform(1, 6))
        await asyncio.sleep(seconds)
        self.machine.faults.clear()

    async def cut(self, random, seconds):
        await self.port.vanish([self], seconds)

    async def restart(self, random, seconds):
        self.machine.silent = True
        await outage([self], seconds)
        self.machine.silent = False
        self.machine.power_cycle()
        self.machine.start()

    async def swap(self, random, seconds):
        """Another machine answers on its port. Returns the commands which that one got."""
        stranger = e15.SimulatedMachine()
        stranger.set("S031", 99.9)
        await self.replug(e15.Simulator([stranger], "length16"))
        await outage([self], seconds)
        await self.replug(self.simulator)
        return list(stranger.taken)

    async def replug(self, simulator):
        self.port.handle = simulator.handle
        await self.port.vanish([], 0)

    def controls(self, since):
        """The ControlProduction commands that it took, in order."""
        taken = self.machine.taken
        return [each.values["command"] for each in taken if each.number == 7 and each.time >= since]


class Controller(Device):
    def __init__(self, name, line, address, channels):
        super().__init__(name)
        self.line, device = line, self
        self.channel = channels[-1] if channels else 0

        class Watched(TemperatureController):
            def take(self, mnemonic, channel, value):
                super().take(mnemonic, channel, value)
                if mnemonic in ("SA", "PV"):
                    device.note(device.path(mnemonic, channel), value)

        self.slave = Watched(address, channels=channels)
        for (mnemonic, channel), register in self.slave.registers.items():
            self.slave.take(mnemonic, channel, register.value)
        self.writes_to = self.path("SA", self.channel)

    @staticmethod
    def path(mnemonic, channel):
        return f"Channels.{channel:02}.{mnemonic}" if channel else f"Parameters.{mnemonic}"

    def unique_value(self, number):
        return 100 + number % 10_000 / 100

    async def taken(self, value):
        return [write.time for write in self.slave.writes if write.value == value]

    def operate(self, random):
        self.slave.set("SA", float(random.randrange(40, 99)), self.channel)

    async def damage(self, random, seconds):
        faults = self.line.simulator.faults
        kind = random.choice(["noise", "bit_errors", "late", "lost", "lost_reply", "busy"])
        setattr(faults, kind, 0.2)
        await asyncio.sleep(seconds)
        setattr(faults, kind, 0.0)

    async def cut(self, random, seconds):
        if not self.line.vanished:
            self.line.vanished = True
            await self.line.port.vanish(self.line.devices, seconds)
            self.line.vanished = False

    async def restart(self, random, seconds):
        self.slave.powered = False
        await outage([self], seconds)
        self.slave.restart()

    async def swap(self, random, seconds):
        """A robot answers at its address. Returns the commands which that one got."""
        robot, devices = HandlingDevice(self.slave.address), self.line.simulator.devices
        devices[devices.index(self.slave)] = robot
        await outage([self], seconds)
        devices[devices.index(robot)] = self.slave
        return list(robot.writes)


class Line:
    """Two controllers and a hot runner. On a pty, its adapter echoes."""

    def __init__(self, name, seed, path=None):
        self.devices = [
            Controller(f"{name}-{address}", self, address, channels)
            for address, channels in ((10, ()), (11, ()), (12, (1, 2, 3, 7)))
        ]
        faults = Faults(echo=bool(path), split=True)
        self.simulator = Simulator([d.slave for d in self.devices], faults=faults, seed=seed)
        self.port, self.vanished = Port(self.simulator.handle, path), False

    async def open(self, stack):
        url = await self.port.open()
        stack.push_async_callback(self.port.close)
        devices = {d.name: {"address": d.slave.address, "writable": True} for d in self.devices}
        # At 9600 Bd a round of these polls takes so long that values may stay Good for 6 s.
        line = {"protocol": "euromap17", "url": url, "baud": 115200, "parity": "none"}
        return line | {"devices": devices}


class Amplifier(Device):
    """Its simulator is another process, which keeps the settings that it took but not when."""

    writes_to = "Channels.01.ControlWord"

    def __init__(self, name, url):
        super().__init__(name)
        self.simulator = e75.Simulator(url, Model(channels=2))
        self.truth["Channels.01.Value"] = None

    async def open(self, stack):
        try:
            await stack.enter_async_context(self.simulator)
        except OSError as error:
            missing(f"a network namespace ({error})")
        settings = {"address": 1, "writable": True}
        return {
            "protocol": "euromap75",
            "url": self.simulator.url,
            "devices": {self.name: settings},
        }

    @property
    def faults(self):
        return [self.cut, self.restart, self.damage, self.damage]

    def was_true(self, path, value, since):
        return -5 <= value <= 480  # the simulated shot, in bar

    def unique_value(self, number):
        return 1 + number % 60_000

    async def taken(self, value):
        changes = await self.simulator.changes()
        data = value.to_bytes(2, "little")
        return [None for _, sub, taken in changes if (sub, taken) == (1, data)]

    def operate(self, random):
        pass

    async def cut(self, random, seconds):
        await self.simulator.unplug()
        await outage([self], seconds)
        await self.simulator.plug()

    async def restart(self, random, seconds):
        await self.simulator.power_cycle()

    async def damage(self, random, seconds):
        if self.simulator.url.startswith("ethercat"):
            await random.choice([self.simulator.trip_watchdog, self.simulator.remake_interface])()


class SharingMachine(Device):
    """A EUROMAP 63 machine. It works in the event loop, so that the truth has exact times."""

    writes_to = "Variables.SetStrPlst[1]"

    def __init__(self, name, directory):
        super().__init__(name)
        self.share = directory / name
        self.share.mkdir()
        self.machine = e63.SimulatedMachine(cycle_time=2)
        self.simulator = self.answering = e63.Simulator(self.machine, self.share)
        self.sets = deque(maxlen=200)
        self.look()

    def look(self):
        self.note(self.writes_to, self.machine.values["SetStrPlst[1]"])
        self.note("Status.Operator", self.machine.values["SetDescOp"])
        self.note("Job.PartsInLot", self.machine.values["ActCntPrt"])
        while self.machine.taken:
            self.sets.append((time.monotonic(), self.machine.taken.popleft()[1]))

    async def run(self):
        while True:
            with suppress(OSError):
                if self.answering:
                    self.answering.step()
            self.look()
            await asyncio.sleep(0.05)

    async def open(self, stack):
        stack.callback(asyncio.create_task(self.run()).cancel)
        variables = [{"name": "SetStrPlst[1]", "write_while_producing": True}]
        settings = {"poll": 1, "serial_number": "630001", "writable": True, "variables": variables}
        link = {"protocol": "euromap63", "url": self.share.as_uri(), "timeout": 4}
        return link | {"devices": {self.name: settings}}

    def unique_value(self, number):
        return (1000 + number % 8000) / 10

    async def taken(self, value):
        return [at for at, taken in self.sets if taken == value]

    def operate(self, random):
        self.machine.change("SetDescOp", str(random.randrange(10**6)))
        self.look()

    async def damage(self, random, seconds):
        if files := sorted(self.share.glob("*.DAT")):
            random.choice(files).write_bytes(random.choice([b"", b'\0\xff,"\r\n']))

    async def cut(self, random, seconds):
        self.simulator.step()  # a request in a share that is away cannot be withdrawn
        away = self.share.rename(self.share.with_suffix(".away"))
        await outage([self], seconds)
        away.rename(self.share)

    async def restart(self, random, seconds):
        self.answering = None
        await outage([self], seconds)
        self.simulator.restart()
        self.answering = self.simulator

    async def swap(self, random, seconds):
        """Another machine uses its directory. Returns the commands which that one got."""
        stranger = e63.SimulatedMachine()
        stranger.info["MachNbr"] = "630002"
        self.answering = None
        await outage([self], 8)  # no machine is exchanged faster than its heartbeat is missed
        self.answering = e63.Simulator(stranger, self.share)
        await outage([self], seconds)
        self.simulator.restart()
        self.answering = self.simulator
        return list(stranger.taken)


async def open_plant(stack, directory, machines, seed):
    """The devices, and the config's links to them."""
    singles = [Machine(f"imm{n}", 2 + n % 7, 3_000_000_000 + n) for n in range(machines)]
    singles += [Amplifier("amp1", "ethercat://"), Amplifier("amp2", "powerlink://127.0.0.1:0")]
    singles.append(SharingMachine("press63", directory))
    lines = {"bus1": Line("bus1", seed), "bus2": Line("bus2", seed, directory / "adapter")}
    links = {device.name: await device.open(stack) for device in singles}
    links |= {name: await line.open(stack) for name, line in lines.items()}
    return singles + [device for line in lines.values() for device in line.devices], links
