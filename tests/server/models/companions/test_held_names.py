"""A machine's name that a client wrote, across changes of the config."""

from opcua_bridge.runtime.reload import reload_config
from tests.support.bridge import connected, running_bridge
from tests.support.plant import eventually, write_config

CONFIG = """
companions: true
links:
  line:
    protocol: euromap15
    url: /dev/null
    framing: plain
    devices: {%s}
"""


async def test_it_outlives_a_rename_but_not_a_name_in_the_config(tmp_path):
    path = "ns=9;s=%s.MachineConfiguration.UserMachineName"
    text = CONFIG % "imm1: {address: 1}"
    async with running_bridge(tmp_path, text) as bridge, connected(bridge) as client:

        async def shows(device, name):
            await reload_config(write_config(tmp_path, CONFIG % device), bridge)

            async def shown():
                value = await client.get_node(path % "press").read_data_value(False)
                return value.Value.Value == name

            await eventually(shown)

        await client.get_node(path % "imm1").write_value("Hall 2, left")
        await shows("press: {address: 1, previous_names: [imm1]}", "Hall 2, left")
        await shows("press: {address: 1, companion: {machine_name: P4}}", "P4")
