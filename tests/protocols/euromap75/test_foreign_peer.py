"""POWERLINK against a device that is not our simulator, and that refuses or loses things."""

import asyncio
from contextlib import asynccontextmanager

import pytest
from asyncua import ua

from euromap import Busy, NoAnswer
from euromap.e75 import Master
from opcua_bridge.model import Quality
from tests.protocols.euromap75.peer import least_amplifier, little, serving
from tests.protocols.euromap75.rig import mirrored
from tests.support.bridge import connected, node, running_bridge
from tests.support.plant import eventually

WRONG_STATE = 0x08000022


def is_write(datagram):
    return datagram[11:12] == b"\1"


@asynccontextmanager
async def bridged(directory, objects, **settings):
    async with serving(objects) as peer, mirrored(directory, peer, **settings) as cell:
        yield peer, cell


@pytest.mark.parametrize(("status", "word"), [(0x6150, 2), (0x6152, 1)])
async def test_the_least_config_and_the_least_device_give_the_contracts_nodes(
    tmp_path, status, word
):
    async with serving(least_amplifier(2, status, word)) as peer:
        link = f"protocol: euromap75, url: '{peer.url}'"
        text = f"links: {{cavity: {{{link}, devices: {{amp1: {{address: 1, writable: true}}}}}}}}\n"
        async with running_bridge(tmp_path, text) as bridge, connected(bridge) as client:
            point = bridge.core.plant.point
            await eventually(lambda: getattr(point("amp1.Channels.02.Value"), "value", None))
            for name, value, kind in [
                ("Value", 2000.0, "Double"),
                ("RawValue", 2000, "Int32"),
                ("StatusWord", 0, "UInt16"),
                ("ControlWord", 4, "UInt16"),
                ("SensorType", 9, "UInt16"),
                ("Span", 2, "UInt16"),
            ]:
                read = await node(client, f"amp1.Channels.02.{name}").read_data_value()
                assert (read.Value.Value, read.Value.VariantType.name) == (value, kind)
            await node(client, "amp1.Channels.02.ControlWord").write_value(7.0)
            peer.refusals[0x61E3, 2] = 0x06090031
            with pytest.raises(ua.uaerrors.BadOutOfRange):
                await node(client, "amp1.Channels.02.Span").write_value(3)
    assert peer.writes == [(status + 0x10, 2, little(7, word))]


@pytest.mark.parametrize("channels", [1, 2])
async def test_a_status_word_that_is_refused_at_first_does_not_hide_the_edition(tmp_path, channels):
    objects = least_amplifier(channels, 0x6152) | {(0x6152, 2): b"\1\0", (0x6152, 1): WRONG_STATE}
    async with bridged(tmp_path, objects, wait=False) as (_, cell):
        await cell.shows("Identification.Edition", "2012")
        await cell.shows(f"Channels.0{channels}.Value", None, Quality.BadSensorFailure)
        assert cell.point("Channels.01.Value").quality.is_bad
        objects[0x6152, 1] = b"\0\0"
        await cell.shows("Channels.01.Value", 1000)


@pytest.mark.parametrize("failure", [WRONG_STATE, b"too long"])
async def test_a_value_that_is_refused_costs_only_its_own_channel_and_comes_back(tmp_path, failure):
    objects = least_amplifier()
    async with bridged(tmp_path, objects) as (_, cell):
        objects[0x9130, 2] = failure
        await cell.shows("Channels.02.Value", None, Quality.BadCommunicationError)
        await cell.flowing()
        objects[0x9130, 2] = little(-5, 4)
        await eventually(lambda: -5 in cell.samples("Channels.02.Samples"))
        assert (False, Quality.Good) not in cell.history("Diagnostics.Online")


async def test_a_device_is_identified_anew_when_only_a_request_met_its_restart(tmp_path):
    objects = least_amplifier()
    async with bridged(tmp_path, objects, link={"timeout": 0.8}) as (peer, cell):
        objects[0x1018, 1] = little(99, 4)
        peer.deaf = is_write
        assert (await cell.write("Channels.01.Span", 1)).quality is Quality.BadTimeout
        await cell.shows("Identification.ManufacturerCode", 99)
        await cell.flowing()


async def test_a_lost_write_is_sent_again_as_it_was(tmp_path):
    sent = []
    async with (
        serving(least_amplifier()) as peer,
        Master(peer.url, [1], writable=[1], timeout=2) as master,
    ):
        peer.deaf = lambda data: is_write(data) and (sent.append(data) or len(sent) == 1)
        await master.write(1, 0x61E3, 1, b"\1")
    assert sent[0] == sent[1]
    assert peer.writes == [(0x61E3, 1, b"\1")]


async def test_a_write_that_failed_with_the_link_is_not_sent_when_the_device_returns(tmp_path):
    unheard = []
    async with (
        serving(least_amplifier()) as peer,
        Master(peer.url, [1], writable=[1], timeout=0.8) as master,
    ):
        peer.deaf = lambda data: unheard.append(data) or True
        await eventually(lambda: any(len(data) > 8 for data in unheard))
        with pytest.raises((NoAnswer, Busy)):  # Busy if the link fails before its turn
            await master.write(1, 0x61E3, 1, b"\1")
        peer.deaf = lambda data: False
        await asyncio.sleep(0.5)  # two tries of a new connection
    assert peer.writes == []
