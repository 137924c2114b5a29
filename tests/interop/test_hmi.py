"""An HMI's work against the demo: importing the tag list, and a job change by variables alone."""

import asyncio
import csv
import io
import json
import os
import re
import sys
from pathlib import Path
from xml.etree import ElementTree

import aiohttp
import pytest
import pytest_asyncio

from tests.access.support import holder
from tests.support.node import node_command
from tests.support.plant import write_config
from tests.support.process import finished, started

pytestmark = [pytest.mark.asyncio(loop_scope="module"), pytest.mark.timeout(240)]

HERE = Path(__file__).parent


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def demo(tmp_path_factory):
    directory = tmp_path_factory.mktemp("demo")
    environment = os.environ | {"TMPDIR": str(directory)}
    async with started("demo", "--port", 0, "--web-port", 0, env=environment) as demo:
        demo.console = (await demo.says(r"Console  (\S+)\s"))[1]
        (demo.config,) = directory.glob("*/bridge.yaml")
        yield demo


async def download(demo, name):
    async with aiohttp.ClientSession(demo.console) as web, web.get(f"/api/{name}") as response:
        assert response.status == 200
        return (await response.read()).decode("utf-8-sig")


def by_id(text):
    return {row[0]: row[1:] for row in csv.reader(io.StringIO(text))}


async def with_served_tags(demo, make):
    """What `make` gives, and the console's list, at a time when the bridge learns no new tag.

    It learns those of the line that it listens to only as the master asks for them.
    """
    while True:
        before = by_id(await download(demo, "tags.csv"))
        await asyncio.sleep(1)  # what it has learned is stored a moment later
        made = await make()
        if before == by_id(await download(demo, "tags.csv")):
            return made, before


async def test_python_opcua_changes_a_job_by_variables_alone_over_an_encrypted_channel(
    demo, tmp_path
):
    who, certificate, key = holder("hmi"), tmp_path / "hmi.der", tmp_path / "hmi.pem"
    certificate.write_bytes(who.der)
    key.write_bytes(who.key_pem)
    client = sys.executable, HERE / "hmi_client.py"
    url = await demo.server_url()
    status, out, err = await finished(url, certificate, key, who.uri, command=client)
    assert status == 0, err
    assert json.loads(out) == {
        "no inputs": "BadArgumentsMissing",
        "while producing": "BadRequestNotAllowed",
        "stop": "Good",
        "upload": ["Good", "Done"],
        "list": ["Good", ["DS-7"]],
        "download": ["Good", "Done"],
        "job": ["Good", "J-2001"],
        "target": ["Good", 500],
        "start": "BadNotExecutable",
        "robot": "BadNotExecutable",
        "alarm": True,
        "acknowledge": ["Good", 0],
    }


async def test_the_command_lists_the_tags_that_the_running_bridge_has(demo):
    async def listing():
        status, out, _ = await finished("tags", demo.config)
        assert status == 0
        return out

    out, served = await with_served_tags(demo, listing)
    assert out.startswith("NodeId,DataType,Access,Unit,Description")
    listed = by_id(out)
    assert listed == served
    assert listed["ns=2;s=tcu1.Parameters.SA"][:3] == ["Double", "ReadWrite", "°C"]
    assert listed["ns=2;s=imm1.Status.Alarms"][:2] == ["String[]", "Read"]
    assert listed["ns=2;s=imm1.Commands.LoadJob.Inputs.JobNumber"][:2] == ["String", "ReadWrite"]


async def test_node_opcua_imports_the_nodeset_with_every_tag(demo, tmp_path):
    path = tmp_path / "Plant.NodeSet2.xml"
    nodeset, served = await with_served_tags(demo, lambda: download(demo, "tags.xml"))
    path.write_text(nodeset, encoding="utf-8")
    command, environment = node_command(HERE / "import_nodeset.js")
    status, out, err = await finished(path, command=command, env=environment)
    assert status == 0, err
    seen = json.loads(re.search(r"^\{.*", out, re.MULTILINE)[0])
    _, *listed = served
    assert {f"ns=2;s={path}" for path in seen.pop("variables")} == set(listed)
    assert seen == {
        "unit": "°C",
        "modes": ["Set-up", "Manual", "Semi-automatic", "Automatic"],
        "inputs": ["JobNumber", "PartNumber", "DataSetNumber"],
    }


async def test_a_user_s_text_stays_text_and_the_listing_creates_no_state(tmp_path):
    config = write_config(
        tmp_path,
        r"""
        links:
          line:
            protocol: euromap15
            url: /dev/null
            framing: length16
            devices: {imm1: {address: 1, description: "<Pr\u00e9ss> & \"\x01"}}
        """,
    )
    status, out, err = await finished("tags", config, "--format", "nodeset")
    assert (status, "has not run yet" in err) == (0, True), err
    device = ElementTree.fromstring(out).find("*[@NodeId='ns=1;s=imm1']")
    assert device.findtext("{*}Description") == '<Préss> & "\ufffd'
    assert "Commands" not in out
    assert list(tmp_path.iterdir()) == [config]
