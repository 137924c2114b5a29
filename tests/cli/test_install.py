"""The product as users get it: outside the checkout, in an environment of its own."""

import subprocess
import sys
import zipfile

import aiohttp
import pytest

from tests.support.bridge import node, patient_client
from tests.support.plant import eventually
from tests.support.process import started
from tests.support.tools import ROOT, missing, tool

pytestmark = pytest.mark.timeout(400)

PIP = (sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check")


def wheel(directory):
    subprocess.run([*PIP, "wheel", "--no-deps", "--wheel-dir", directory, ROOT], check=True)
    (built,) = directory.glob("*.whl")
    with zipfile.ZipFile(built) as archive:
        names = {name.split("/")[0] for name in archive.namelist()}
    assert {name for name in names if not name.endswith(".dist-info")} == {
        "euromap",
        "opcua_bridge",
    }
    return built


def git_url(directory):
    tool("git")
    if not (ROOT / ".git").exists():
        missing("a git checkout")
    return f"git+{ROOT.as_uri()}"


@pytest.mark.parametrize("source", [wheel, git_url])
async def test_the_installed_demo_runs(tmp_path, source):
    venv = tmp_path / "venv"
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", venv], check=True)
    install = ["--python", venv / "bin" / "python", "install", "--no-compile"]
    pinned = ["--constraint", ROOT / "requirements-dev.txt"]
    subprocess.run([*PIP, *install, *pinned, source(tmp_path)], check=True)
    command = [venv / "bin" / "opcua-bridge"]
    ports = ("--port", 0, "--web-port", 0)
    async with started("demo", *ports, command=command, cwd=tmp_path) as demo:
        async with patient_client(await demo.server_url()) as client:
            for device in ("imm1", "tcu1", "amp1"):
                await eventually(node(client, f"{device}.Diagnostics.Online").read_value)
            await node(client, "tcu1.Parameters.SA").write_value(120.0)
            assert await node(client, "tcu1.Parameters.SA").read_value() == 120.0
            assert "http://opcfoundation.org/UA/DI/" in await client.get_namespace_array()
        console = (await demo.says(r"(http://\S+?)/?\s"))[1]
        async with aiohttp.request("GET", f"{console}/static/app.js") as response:
            assert response.status == 200
        assert await demo.stop() == 0
    assert "Traceback" not in demo.output
