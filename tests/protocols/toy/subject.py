from collections import defaultdict
from contextlib import asynccontextmanager

from tests.protocols.subject import Subject, behind_network

IN_PROCESS = True


@asynccontextmanager
async def subject(directory):
    heard = defaultdict(list, JOB=["J-1"])

    async def handle(reader, writer):
        while line := await reader.readline():
            verb, *words = line.decode().split()
            heard[verb] += words
            writer.write(f"{heard['JOB'][-1]} 0 4".encode() if verb == "STATUS" else b"OK")

    async def taken():
        return list(map(float, heard["SET"]))

    async with behind_network(handle) as (network, url):
        device = {"address": 1, "poll": 0, "writable": True, "remote_start": True}
        link = {"protocol": "toy", "url": url, "devices": {"d": device}}
        yield Subject(
            link,
            "Job.JobNumber",
            "Variables.Stroke",
            taken,
            network,
            lambda: list(map(int, heard["CONTROL"])),
        )
