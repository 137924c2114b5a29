"""`scan` against `simulate`: what it prints is a config."""

import asyncio

import pytest

from euromap.link import serve_tcp
from opcua_bridge.cli import main
from opcua_bridge.runtime.config import load_config
from tests.support.plant import write_config
from tests.support.process import finished, started


async def test_a_scanned_line_gives_a_valid_read_only_config(tmp_path):
    port = tmp_path / "line"
    async with started("simulate", "euromap17", "--pty", port) as simulator:
        await simulator.says(str(port))
        options = ("--protocol", "EUROMAP 17", "--parity", "none", "--addresses", "9-10")
        status, config, progress = await finished("scan", port, *options)
        assert await simulator.stop() == 0
    assert (status, "%" in progress) == (0, True)
    (link,) = load_config(write_config(tmp_path, config)).links.values()
    assert (link.url, link.parity) == (str(port), "none")
    assert {name: (d.address, d.writable) for name, d in link.devices.items()} == {
        "tcu1": (10, False)
    }


async def test_a_scanned_machine_gives_its_framing(tmp_path):
    listen = ("--listen", "127.0.0.1:0", "--framing", "length32le")
    async with started("simulate", "euromap15", *listen) as simulator:
        url = (await simulator.says(r"(tcp://[\d.]+:\d+)\b"))[1]
        options = (
            "--protocol",
            "euromap15",
            "--addresses",
            "1",
            "--framing",
            "length16,length32le",
        )
        status, config, _ = await finished("scan", url, *options)
    (link,) = load_config(write_config(tmp_path, config)).links.values()
    assert (status, link.framing, list(link.devices)) == (0, "length32le", ["imm1"])


async def test_a_silent_line_gives_advice_and_no_config():
    async with await serve_tcp(lambda reader, writer: asyncio.Event().wait()) as host:
        options = ("--protocol", "euromap17", "--addresses", "1")
        status, config, advice = await finished("scan", host.url, *options)
    assert (status, config) == (1, "")
    assert "silen" in advice.lower()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["tcp://127.0.0.1", "--protocol", "euromap17"], "has no port"),
        (["/dev/null", "--protocol", "euromap17", "--addresses", "5-256"], "within 0-255"),
        (["/dev/null", "--protocol", "euromap17", "--parity", "mark"], "is not even, none, odd"),
        (["/dev/null", "--protocol", "modbus"], "invalid choice"),
        (["ethercat://absent0", "--protocol", "euromap75"], "resets every slave"),
    ],
)
def test_a_bad_argument_exits_2_with_its_cause(capsys, arguments, cause):
    try:
        status = main(["scan", *arguments])
    except SystemExit as exit_:
        status = exit_.code
    assert status == 2
    assert cause in capsys.readouterr().err
