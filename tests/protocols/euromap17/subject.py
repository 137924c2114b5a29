from contextlib import asynccontextmanager

from euromap.e17.simulator import Simulator, TemperatureController
from tests.protocols.subject import Subject, behind_network

IN_PROCESS = True


@asynccontextmanager
async def subject(directory):
    controller = TemperatureController(10)

    async def taken():
        return [write.value for write in controller.writes]

    async with behind_network(Simulator([controller]).handle) as (network, url):
        device = {"address": 10, "poll": 0, "writable": True}
        link = {"protocol": "euromap17", "url": url, "devices": {"d": device}}
        yield Subject(link, "Parameters.PV", "Parameters.SA", taken, network)
