from contextlib import asynccontextmanager

from euromap.e15 import SimulatedMachine, Simulator
from tests.protocols.subject import Subject, behind_network

IN_PROCESS = True


@asynccontextmanager
async def subject(directory):
    machine = SimulatedMachine()

    def values(number):
        return [each.values for each in machine.taken if each.number == number]

    async def taken():
        return [float(each["variables"][0].text) for each in values(32)]

    async with behind_network(Simulator([machine]).handle) as (network, url):
        variable = {"name": "S031", "write_while_producing": True}
        device = {"address": 1, "poll": 0, "writable": True, "remote_start": True}
        link = {"protocol": "euromap15", "url": url, "framing": "length16", "timeout": 2}
        link["devices"] = {"d": device | {"variables": [variable]}}
        yield Subject(
            link,
            "Job.PartsInLot",
            "Variables.S031",
            taken,
            network,
            lambda: [each["command"] for each in values(7)],
        )
