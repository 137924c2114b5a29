"""EUROMAP 63: injection moulding machines that exchange files with a host in a shared directory."""

from euromap.e63.description import Info, Token, parse_ids, parse_info
from euromap.e63.errors import MachineError
from euromap.e63.master import Master
from euromap.e63.records import AlarmEntry, ChangeEntry, parse_alarms, parse_changes, parse_report
from euromap.e63.simulator import Quirks, SimulatedMachine, Simulator
from euromap.e63.syntax import as_number, as_text

__all__ = [
    "AlarmEntry",
    "ChangeEntry",
    "Info",
    "MachineError",
    "Master",
    "Quirks",
    "SimulatedMachine",
    "Simulator",
    "Token",
    "as_number",
    "as_text",
    "parse_alarms",
    "parse_changes",
    "parse_ids",
    "parse_info",
    "parse_report",
]
