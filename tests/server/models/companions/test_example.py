"""examples/mes-client.js, on node-opcua, encrypted, against the demo cell."""

import asyncio
import re

from asyncua import ua

from tests.support.bridge import node, patient_client
from tests.support.node import node_command
from tests.support.plant import eventually
from tests.support.process import finished, started
from tests.support.tools import ROOT

IDLE_MACHINE = (
    r"machine imm1: Netstal, production status 4",
    r"job JOB\d+ on imm2: 5000 parts",
    r"logbook of imm2: \w+",
    r"saved [1-9]\d+ bytes from imm2",
    r"restored them to imm2, and read the same back",
    r"cycle \d+ of job \S+ on imm1: [\d.]+ ms",
)
JOB_CHANGE = (
    r"stopped JOB-1001 at [1-9]\d* good parts",
    r"job JOB\d+ on imm1: 5000 parts",
    r"for A customer, M-28, PP",
    r"cycle 1 of JOB\d+, lot LOT-1: Executing",
    r"history of JOB\d+: [1-9]\d* cycle\(s\) and [1-9]\d* parts",
)


async def start_the_new_job(url):
    """As the operator would."""
    async with patient_client(url) as client:
        lot = client.get_node("ns=9;s=imm1.Jobs.ActiveJobValues.CurrentLotName")
        await eventually(lot.read_value, 100)
        start_up = ua.Variant(2, ua.VariantType.Int32)
        await node(client, "imm1").call_method(node(client, "imm1.ControlProduction"), start_up)


def check(result, lines):
    status, out, errors = result
    assert status == 0, out + errors
    for line in ("connected with SignAndEncrypt", *lines):
        assert re.search(f"^{line}", out, re.MULTILINE), out


async def test_an_mes_that_knows_only_the_standard_does_a_whole_job_change(tmp_path):
    command, environment = node_command(ROOT / "examples" / "mes-client.js")
    # node-opcua keeps the certificate that it makes in the user's config folder.
    environment["XDG_CONFIG_HOME"] = str(tmp_path)
    async with started("demo", "--port", 0, "--web-port", 0) as demo:
        url = await demo.server_url()
        check(await finished(url, command=command, env=environment), IDLE_MACHINE)
        operator = asyncio.create_task(start_the_new_job(url))
        try:
            check(await finished(url, "imm1", command=command, env=environment), JOB_CHANGE)
        finally:
            operator.cancel()
            await asyncio.wait([operator])
