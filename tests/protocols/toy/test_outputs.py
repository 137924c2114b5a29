"""A protocol that fills the machine's declared nodes gets the outputs, with no code in them."""

import aiohttp
import yaml
from asyncua import ua

from tests.protocols.toy.subject import subject
from tests.support.bridge import connected, running_bridge
from tests.support.plant import eventually


async def test_it_gets_the_euromap_77_view_and_a_machines_card(tmp_path, toy_protocol):
    async with subject(tmp_path) as toy:
        config = {"companions": True, "web": {"listen": "127.0.0.1:0"}, "links": {"l": toy.link}}
        async with (
            running_bridge(tmp_path, yaml.safe_dump(config)) as bridge,
            connected(bridge) as client,
        ):
            await eventually(lambda: bridge.core.plant.devices["d"].online)
            index = await client.get_namespace_index("urn:opcua-bridge:companions")

            def view(path):
                return client.get_node(ua.NodeId(f"d{path}", index))

            type_ = client.get_node(await view("").read_type_definition())
            assert (await type_.read_browse_name()).Name == "IMM_MES_InterfaceType"
            assert await view(".Jobs.ActiveJob.JobName").read_value() == "J-1"
            assert await view(".MachineStatus.MachineMode").read_value() == 1
            values = ".Jobs.ActiveJobValues"
            await view(values).call_method(view(f"{values}.StopAtCycleEnd"))
            assert toy.controls() == [0]
            async with (
                aiohttp.ClientSession() as web,
                web.get(f"{bridge.web_url}/api/plant") as answer,
            ):
                (card,) = (await answer.json())["devices"]
    assert (card["kind"], card["protocolTitle"]) == ("Moulding machine", "Toy")
    assert card["status"]["producing"] and card["values"][0]["reading"][0] == "J-1"
