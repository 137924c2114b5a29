"""What the commands share that a running bridge carries out."""

import sys
from pathlib import Path

from opcua_bridge.cli import UsageError
from opcua_bridge.cli.administering import login_name
from opcua_bridge.config.document import ConfigError
from opcua_bridge.runtime import control
from opcua_bridge.runtime.config import load_config


def ask_bridge(action: str, config: Path) -> int:
    """Print the bridge's answer, and return the exit status.

    A file with mistakes goes to the bridge too, whose environment may differ from this one.
    """
    state, mistakes = None, ""
    try:
        state = load_config(config).state
    except ConfigError as error:
        mistakes = str(error)
    answer = control.ask(action, config, state, login_name())
    if answer is None and mistakes:
        raise UsageError(mistakes)
    if answer is None:
        raise OSError(f"no bridge is running from {config} in this container or machine")
    for warning in answer.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    print(answer.message, file=sys.stderr if answer.status else sys.stdout)
    return answer.status
