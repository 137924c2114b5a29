"""A framing of the user's own, from the config to the wire."""

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from euromap import TextNotEncodable
from euromap.e15 import OwnFraming, SimulatedMachine, Simulator, transfer
from euromap.e15 import telegrams as t
from euromap.e15.framing import Frame, Splitter, frame
from euromap.link import serve_tcp
from opcua_bridge.protocols.euromap15.framing_option import parse_framing
from tests.fuzz.support import pieces
from tests.fuzz.targets.e15_framing import lookup
from tests.protocols.euromap15.support import View, config, driven
from tests.support.plant import running_core
from tests.support.process import finished

EXAMPLES = {
    "{header: a5 5a LL LL 00, length_adds: 5}": b"\xa5\x5a\x00\x0a\x00" + b"12001",
    "{header: 02 NN LL LL, length_format: little, trailer: 03}": b"\x02\x0c\x05\x0012001\x03",
    "{header: LL LL LL LL, length_format: digits}": b"000512001",
    '{header: "40 ?? LL", reply_header: "80 ?? LL"}': b"\x40\x00\x0512001",
    "{header: 3e, trailer: 0D0A}": b">12001\r\n",
    "{trailer: 0d 0a}": b"12001\r\n",
}
FRAMINGS = [parse_framing(text) for text in EXAMPLES]


@pytest.mark.parametrize(("text", "expected"), EXAMPLES.items())
def test_a_telegram_is_framed_as_described(text, expected):
    framing = parse_framing(text)
    assert frame(framing, b"12001") == expected
    assert Splitter(framing, lookup, replies=False).feed(expected) == [Frame(12, b"12001")]
    assert parse_framing(str(framing)) == framing


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("{header: 02}", "needs a length"),
        ("{header: 2 LL}", "header: '2' is not a byte"),
        ("{header: LL 00 LL}", "side by side"),
        ("{header: LL, reply_header: 80}", "same number of LL"),
        ("{header: LL, length_format: digits}", "more LL"),
        ("{trailer: LL 03}", "belongs in the header"),
        ("{trailer: 03, length_adds: 2}", "mark the bytes"),
        ("{delimiter: 03}", "delimiter: unknown key"),
        ("{header: ?? LL", "not YAML"),
        ("length8", "is not plain, length16"),
    ],
)
def test_a_mistake_is_named(text, cause):
    with pytest.raises(ValueError, match=cause):
        parse_framing(text)


def test_a_telegram_that_the_length_cannot_count_is_refused():
    with pytest.raises(TextNotEncodable, match="holds 255"):
        frame(OwnFraming(header="LL"), b"01023" + bytes(251))


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.sampled_from(FRAMINGS), st.binary(max_size=30), st.integers(0, 9))
def test_frames_are_found_after_any_noise_in_any_split(framing, noise, size):
    telegrams = [t.QUALITY_BLOCK.encode(1, block=1, data=b"A1=2\r\n" * 6), b"011094"]
    splitter = Splitter(framing, lookup)
    splitter.feed(noise)
    splitter.pause()
    stream = b"".join(frame(framing, each, reply=True) for each in telegrams)
    found = [each for piece in pieces(stream, size) for each in splitter.feed(piece)]
    assert [each.telegram for each in found] == telegrams


async def test_a_data_set_may_hold_the_delimiter():
    data = b"\r\n01100000\r\n" * 6 + b"a\r\nb\r\n"
    machine = SimulatedMachine(producing=False)
    async with driven(machine, OwnFraming(trailer="0d 0a")) as driver:
        await transfer.download(driver, "A", data)
        assert await transfer.upload(driver, "A") == data


@pytest.mark.parametrize("text", EXAMPLES)
async def test_the_bridge_runs_and_monitors_a_link_in_it(tmp_path, text):
    simulator = Simulator([SimulatedMachine()], parse_framing(text))
    given = yaml.load(text, yaml.BaseLoader)
    async with await serve_tcp(simulator.handle) as host:
        settings = config(host.url, {"imm": {"address": 1}}, framing=given)
        async with running_core(tmp_path, settings) as core:
            await View(core, "imm").shows("Identification.Manufacturer", "Netstal")
            link = core.plant.links["hall"]
            texts = [link.describe(record.sent, record.data) for record in list(link.wire)[:2]]
    assert texts[0] == "01: 001 request for identification"
    assert texts[1].startswith("01: 101 identification: version=")


async def test_scan_prints_it_as_a_config_that_check_accepts(tmp_path):
    text = '{header: "02 ?? LL LL", trailer: 03}'
    async with await serve_tcp(Simulator([SimulatedMachine()], parse_framing(text)).handle) as host:
        options = ("--protocol", "euromap15", "--addresses", "1", "--framing", text)
        status, out, err = await finished("scan", host.url, *options)
    assert status == 0, err
    assert 'framing: {header: "02 ?? LL LL", trailer: "03"}' in out
    (tmp_path / "bridge.yaml").write_text(out)
    status, out, err = await finished("check", tmp_path / "bridge.yaml", "--json")
    assert status == 0, err
