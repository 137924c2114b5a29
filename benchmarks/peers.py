"""The bridge and the servers that it is compared with, each started as a process."""

import asyncio
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from asyncua import Client, ua
from asyncua.crypto.cert_gen import setup_self_signed_certificate
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256
from cryptography.x509.oid import ExtendedKeyUsageOID

from benchmarks.servers import COUNT, SERVER_URI

ROOT = Path(__file__).parent.parent
BRIDGE, STOCK, NODE, OPEN62541 = "opcua-bridge", "asyncua", "node-opcua", "open62541"
CLIENT_URI = "urn:benchmark:client"


class Peer(NamedTuple):
    command: list[str]
    namespace: int = 2


def installed() -> dict[str, Peer]:
    """By name. It prints which are left out, and why."""
    module = ["-m", "benchmarks.servers"]
    peers = {
        BRIDGE: Peer([sys.executable, *module, "bridge"]),
        STOCK: Peer([sys.executable, *module, "stock"]),
    }
    if shutil.which("node") and (ROOT / "node_modules/node-opcua").is_dir():
        peers[NODE] = Peer(["node", "benchmarks/node_opcua_server.js", str(COUNT)])
    else:
        print("node-opcua is left out: it needs node, and `npm ci` in the checkout.")
    python = shutil.which(os.environ.get("O6_PYTHON", sys.executable))
    if python and not subprocess.run([python, "-c", "import o6"], capture_output=True).returncode:
        peers[OPEN62541] = Peer([python, *module, "open62541"], namespace=1)
    else:
        print("open62541 is left out: set O6_PYTHON to a Python that has the package o6.")
    return peers


async def _line(process: asyncio.subprocess.Process, start: str) -> str:
    """Its next line that starts so. Some servers print their warnings too."""
    async for line in process.stdout:
        if line.startswith(start.encode()):
            return line.decode().strip()
    raise RuntimeError("a server has ended")


@dataclass
class Running:
    process: asyncio.subprocess.Process
    url: str
    namespace: int
    directory: Path

    def node_id(self, name: str) -> ua.NodeId:
        return ua.NodeId(name, self.namespace)

    def cpu_seconds(self) -> float:
        """Of all its threads, in user and kernel mode. `times` would count in steps of 10 ms."""
        clock = ~self.process.pid << 3 | 2  # what Linux's clock_getcpuclockid returns
        return time.clock_gettime(clock)

    async def change(self) -> float:
        """Give every variable a new value, which is returned."""
        self.process.stdin.write(b"change\n")
        return float((await _line(self.process, "changed")).split()[1])

    def flood(self) -> None:
        self.process.stdin.write(b"flood\n")

    async def connect(self, encrypted: bool = False) -> Client:
        client = Client(self.url, timeout=120, watchdog_intervall=3600)
        client.application_uri = CLIENT_URI
        if encrypted:
            files = (str(self.directory / name) for name in ("client.der", "client.pem"))
            await client.set_security(SecurityPolicyBasic256Sha256, *files)
        await client.connect()
        return client


@asynccontextmanager
async def serving(peer: Peer) -> AsyncIterator[Running]:
    pipe = asyncio.subprocess.PIPE
    with tempfile.TemporaryDirectory() as name:
        directory = Path(name)
        uses = [ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]
        for side, uri in ("server", SERVER_URI), ("client", CLIENT_URI):
            files = directory / f"{side}.pem", directory / f"{side}.der"
            await setup_self_signed_certificate(*files, uri, "localhost", uses, {})
        process = await asyncio.create_subprocess_exec(
            *peer.command, name, cwd=ROOT, stdin=pipe, stdout=pipe
        )
        try:
            yield Running(process, await _line(process, "opc.tcp://"), peer.namespace, directory)
        finally:
            if process.returncode is None:
                process.kill()
            await process.wait()
