"""Tries a built image. Arguments: a buildah container of it, then the buildah command."""

import asyncio
import json
import subprocess
import sys

import psutil

from tests.support.bridge import node, patient_client
from tests.support.licences import listed_packages
from tests.support.plant import eventually
from tests.support.process import started

NET_ADMIN_AND_RAW = f"{1 << 12 | 1 << 13:016x}"
LICENCES = "/usr/share/doc/opcua-bridge/licences"


async def main(container, *buildah):
    def inside(*command, options=()):
        words = [*buildah, "run", *options, container, "--", *command]
        return subprocess.run(words, capture_output=True, text=True, stdin=subprocess.DEVNULL)

    settings = json.loads(subprocess.check_output([*buildah, "inspect", container]))
    check = settings["Docker"]["config"]["Healthcheck"]["Test"][1:]
    assert inside("id", "-u").stdout.strip() == "10001"
    assert inside(*check).returncode == 1
    print("runs as uid 10001; the health check fails while no bridge runs")

    texts = inside("find", LICENCES, "-type", "f", "-readable", "-printf", "%P\\n").stdout.split()
    assert {text.partition("/")[0] for text in texts} >= listed_packages(), texts
    assert {"README.md", "GPL-2", "GPL-3", "nodesets/LICENSE-MIT.txt"} <= set(texts), texts
    print("each package of docs/licences.md has its licence text")

    command = [*buildah, "run", container, "--", "opcua-bridge"]
    async with started("demo", "--port", "0", "--web-port", "0", command=command) as demo:
        async with patient_client(await demo.server_url()) as client:
            setpoint = node(client, "tcu1.Parameters.SA")
            await setpoint.write_value(120.0)
            assert await setpoint.read_value() == 120.0
            await eventually(node(client, "imm1.Diagnostics.Online").read_value)
        print("an OPC UA client reached the demo and wrote a setpoint")
        verdict = inside(*check)
        assert (verdict.returncode, verdict.stdout.strip()) == (0, "ok"), verdict
        family = psutil.Process(demo.process.pid).children(recursive=True)
        next(p for p in family if "demo" in p.cmdline() and "python" in p.exe()).terminate()
        assert await demo.process.wait() == 0, demo.output
        print("the health check passes, and SIGTERM stops it with status 0")

    granted = ["--cap-add", "CAP_NET_RAW", "--cap-add", "CAP_NET_ADMIN"]
    status = inside("with-ethercat", "cat", "/proc/self/status", options=granted)
    assert f"CapEff:\t{NET_ADMIN_AND_RAW}" in status.stdout, status
    assert "Uid:\t10001" in status.stdout
    print("with-ethercat gives the non-root process CAP_NET_RAW and CAP_NET_ADMIN, and no more")


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
