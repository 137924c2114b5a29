from contextlib import asynccontextmanager
from types import SimpleNamespace

import pytest

from euromap.e75 import master
from tests.protocols.euromap75.rig import simulated, worker
from tests.protocols.subject import Subject

IN_PROCESS = False


@asynccontextmanager
async def subject(directory):
    async with simulated(directory, "powerlink") as simulator:

        async def taken():
            return [int.from_bytes(data, "little") for _, _, data in await simulator.changes()]

        async def wedge():
            patch.setattr(master, "HANG_SECONDS", 3)
            await simulator.power_cycle()  # so that the master starts to wait anew
            worker().suspend()

        network = SimpleNamespace(unplug=simulator.unplug, plug=simulator.plug, wedge=wedge)
        device = {"address": 1, "poll": 0, "writable": True}
        link = {"protocol": "euromap75", "url": simulator.url, "devices": {"d": device}}
        with pytest.MonkeyPatch.context() as patch:
            yield Subject(link, "Status.ErrorRegister", "Channels.01.ControlWord", taken, network)
