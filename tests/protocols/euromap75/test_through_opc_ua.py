"""A real OPC UA client, the server, pysoem and a software slave."""

import math
from itertools import pairwise

import pytest
from asyncua import ua

from tests.protocols.euromap75.rig import COUNTING, Cell, config, simulated
from tests.support.bridge import connected, node, running_bridge
from tests.support.plant import eventually


class Collector(list):
    def datachange_notification(self, node, value, data):
        self.append(data.monitored_item.Value)

    def event_notification(self, event):
        self.append(event)


async def test_a_client_sets_up_the_amplifier_and_gets_every_sample(tmp_path):
    async with (
        simulated(tmp_path, "ethercat", COUNTING) as simulator,
        running_bridge(tmp_path, config(simulator.url)) as bridge,
        connected(bridge) as client,
    ):
        cell = Cell(simulator, bridge.core.plant)
        await cell.flowing()
        value = await node(client, "amp1.Channels.01.Value").read_data_value()
        assert value.Value.VariantType is ua.VariantType.Double
        units = await node(client, "amp1.Channels.01.Value.EngineeringUnits").read_value()
        assert units.DisplayName.Text == "bar"

        blocks = Collector()
        subscription = await client.create_subscription(300, blocks)
        samples = node(client, "amp1.Channels.01.Samples")
        await subscription.subscribe_data_change(samples, queuesize=200, sampling_interval=0)

        span = node(client, "amp1.Channels.01.Span")
        await span.write_value(ua.Variant(2, ua.VariantType.UInt16))
        assert (await span.read_value(), await simulator.read(0x61E3, 1)) == (2, b"\2")
        with pytest.raises(ua.uaerrors.BadOutOfRange):
            await span.write_value(ua.Variant(9, ua.VariantType.UInt16))

        def sdo_read(index, sub):
            where = ua.Variant(index, ua.VariantType.UInt16), ua.Variant(sub, ua.VariantType.Byte)
            return node(client, "amp1").call_method(node(client, "amp1.SdoRead").nodeid, *where)

        assert await sdo_read(0x1008, 0) == b"Simulated amplifier"
        with pytest.raises(ua.uaerrors.BadNotFound):
            await sdo_read(0x5555, 0)

        await eventually(lambda: len(blocks) >= 15)
        received = [block.Value.Value for block in blocks if block.StatusCode.is_good()]
        taken = cell.blocks("Channels.01.Samples")
        first = [block[0] for block in taken].index(received[0][0])
        assert repr([tuple(block) for block in received]) == repr(taken[first:][: len(received)])
        assert blocks[-1].SourceTimestamp.timestamp() == pytest.approx(received[-1][0], abs=1e-5)
        values = [v for block in received for v in block[3:] if not math.isnan(v)]
        assert all(earlier < later for earlier, later in pairwise(values))
