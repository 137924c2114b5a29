"""examples/mes-client.js, on node-opcua, against the demo cell."""

import re

from tests.support.node import node_command
from tests.support.process import finished, started
from tests.support.tools import ROOT


async def test_an_mes_that_knows_only_the_standard_does_its_work(tmp_path):
    command, environment = node_command(ROOT / "examples" / "mes-client.js")
    # node-opcua keeps the certificate that it makes in the user's config folder.
    environment["XDG_CONFIG_HOME"] = str(tmp_path)
    async with started("demo", "--port", 0, "--web-port", 0) as demo:
        url = await demo.server_url()
        status, out, errors = await finished(url, command=command, env=environment)
    assert status == 0, out + errors
    for line in (
        r"machine imm1: Netstal, production status 4",
        r"job JOB\d+ on imm2: 5000 parts",
        r"logbook of imm2: \w+",
        r"saved [1-9]\d+ bytes from imm2",
        r"restored them to imm2, and read the same back",
        r"cycle \d+ of job \S+ on imm1: [\d.]+ ms",
    ):
        assert re.search(f"^{line}", out, re.MULTILINE), out
