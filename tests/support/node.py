"""node-opcua, as package.json pins it."""

import os

from tests.support.tools import ROOT, missing, tool


def node_command(script):
    """The arguments and the environment that run a script which requires node-opcua."""
    node = tool("node", "nodejs")
    modules = ROOT / "node_modules"
    if not (modules / "node-opcua").is_dir():
        missing("node-opcua (run `npm ci --ignore-scripts` in the checkout)")
    return [node, str(script)], os.environ | {"NODE_PATH": str(modules)}
