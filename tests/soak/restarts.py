"""Faults of administration: reloads under load, then stops, kills, renames and bad starts."""

import asyncio
import resource
import time
from contextlib import asynccontextmanager
from datetime import timedelta
from functools import partial

import yaml
from asyncua import ua

from opcua_bridge.runtime import control
from opcua_bridge.store.alarms import END_DELAY
from tests.soak.disks import faults
from tests.soak.plant import Machine, SharingMachine
from tests.soak.sessions import vanish
from tests.support.bridge import node, patient_client
from tests.support.plant import eventually
from tests.support.process import finished

ALARM, NUMBER = "Machine0017", "0017"
BOOT_TIMES = (1_000, 1_550_000_000)
"""In 1970 and in 2019."""
WRONG = timedelta(days=100)


async def reload(run, config, broken):
    """A link restarts while commands are under way, or the file has a mistake."""
    text = config.read_text()
    settings = yaml.safe_load(text)
    name = run.random.choice(sorted(settings["links"]))
    device = next(iter(settings["links"][name]["devices"].values()))
    device["descripton" if broken else "description"] = f"Edit {run.random.random()}"
    config.write_text(yaml.safe_dump(settings))
    answer = await asyncio.to_thread(control.ask, "reload", config, None, "soak")
    if broken:
        config.write_text(text)
    run.counts["faults: a bad reload" if broken else "faults: a reload"] += 1
    if answer.status != 2 * broken or not (broken or answer.message.endswith(f": {name}")):
        run.violations.append(f"a reload of {name} was answered with {answer}")


async def restarts(run, config, start, rounds):
    """The soak's own bridge has stopped. One machine's alarm and clock are watched."""
    device = next(each for each in run.devices if isinstance(each, Machine))
    machine, settings = device.machine, yaml.safe_load(config.read_text())
    for link in settings["links"].values():
        link["devices"].get(device.name, {}).update(set_clock_every=86400, time_zone="UTC")
    config.write_text(yaml.safe_dump(settings))
    right = 4 * 86400  # later than any time to which the soak has stepped
    acknowledged = False
    for number in range(rounds):
        wrong_boot, ends = number % 2 == 1, number % 3 == 2
        if ends:
            machine.start()
        elif not machine.alarms:
            machine.stop([NUMBER])
        if number % 3 == 1:
            rename(run, config, device)
        machine.clock_offset = WRONG
        run.clock.step_to(int(run.random.choice(BOOT_TIMES) - time.time()) if wrong_boot else right)
        async with running(run, start) as (bridge, client):
            await run.all_good(client)
            if wrong_boot:
                run.counts["faults: a boot with a wrong clock"] += 1
                if not await node(client, "Plant.Alarms.Clock.ActiveState.Id").read_value():
                    run.violations.append("a wrong clock raised no alarm")
                if machine.clock_offset != WRONG:
                    run.violations.append("a machine was set by a wrong clock")
                run.clock.step_to(right)
            await eventually(lambda: abs(machine.clock_offset.total_seconds() - right) < 60, 60)
            await judge_alarm(run, client, f"{device.name}.Alarms.{ALARM}", ends, acknowledged)
            acknowledged = not ends
            killed = number % 4 < 2
            run.counts["faults: a kill" if killed else "faults: a restart"] += 1
            if killed:
                await asyncio.sleep((END_DELAY + 2) * ends)  # an alarm's end is stored later
                bridge.process.kill()


def rename(run, config, device):
    run.counts["faults: a device was renamed"] += 1
    settings, old = yaml.safe_load(config.read_text()), device.name
    device.name += "r"
    for devices in (link["devices"] for link in settings["links"].values()):
        if old in devices:
            devices[device.name] = devices.pop(old) | {"previous_names": [old]}
    config.write_text(yaml.safe_dump(settings))
    run.watch()


async def bad_starts(run, config, start, disks):
    """The last backup is restored. Then the disk is full and the broker's password is missing."""
    status, _, error = await finished("restore", config, disks.backup)
    if status:
        run.violations.append(f"a restore failed: {error}")
    run.counts["faults: a start on a full disk, without the broker's password"] += 1
    away = disks.password_file.rename(disks.password_file.with_suffix(".away"))
    unlimited = resource.getrlimit(resource.RLIMIT_FSIZE)
    fill = partial(resource.setrlimit, resource.RLIMIT_FSIZE, (0, unlimited[1]))
    async with running(run, partial(start, preexec_fn=fill)) as (bridge, client):
        # This limit on a file's size holds in a machine's shared directory too.
        await run.all_good(client, [d for d in run.devices if not isinstance(d, SharingMachine)])
        if hidden := {"Store", "Uplink"} - (await faults(client)).keys():
            run.violations.append(f"after a bad start, {sorted(hidden)} showed no fault")
        away.rename(disks.password_file)
        resource.prlimit(bridge.process.pid, resource.RLIMIT_FSIZE, unlimited)
        await run.all_good(client)
        await disks.judge(run, client)


@asynccontextmanager
async def running(run, start):
    async with start() as bridge:
        client = patient_client(await bridge.server_url(), timeout=30)
        await client.connect()
        try:
            yield bridge, client
        finally:
            await vanish(client)
    if "Traceback" in bridge.output:
        run.violations.append(f"after a restart, the bridge logged {bridge.output[-3000:]}")


async def judge_alarm(run, client, path, ended, acknowledged):
    """It follows the machine, and keeps its acknowledgement. A new one is acknowledged here."""

    async def follows():
        shown = await node(client, f"{path}.ActiveState.Id").read_data_value(False)
        return shown.StatusCode.is_good() and shown.Value.Value != ended

    await eventually(follows, 60)
    if await node(client, f"{path}.AckedState.Id").read_value() != acknowledged:
        run.violations.append(f"after a restart, AckedState of {path} was not {acknowledged}")
    elif not acknowledged:
        event = await node(client, f"{path}.EventId").read_value()
        await node(client, path).call_method("0:Acknowledge", event, ua.LocalizedText("soak"))
