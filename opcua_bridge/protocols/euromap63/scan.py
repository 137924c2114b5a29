"""Asking the machine in a directory who it is. GETINFO and GETID change nothing."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from euromap import BadFrame, NoAnswer
from euromap.e63 import Info, MachineError, Master
from euromap.e63.description import parse_machine_list
from euromap.e63.directory import parse_directory_url
from euromap.e63.syntax import DEFAULT_ENCODING, decode
from opcua_bridge.protocols.base.scan import (
    Found,
    Progress,
    ScanOptions,
    ScanResult,
    standard_browse_name,
)

WAIT_SECONDS = 15.0
HOST_ID = 99
"""Not a bridge's usual one, so that a scan leaves the files of a running bridge alone."""
_SILENCE = (
    "No machine answered. Check that its EUROMAP 63 option is on, that this is its session"
    " directory, and that it may read, write and delete files here."
)


async def scan(options: ScanOptions, progress: Progress) -> ScanResult:
    """Raises LinkDown if the directory cannot be used, and ValueError for a URL that is none."""
    path = parse_directory_url(options.url)
    # Some machines count their sessions from 1.
    for lowest in (0, 1):
        progress(lowest, 2, f"GETINFO, session {lowest}")
        async with Master(path, timeout=WAIT_SECONDS, host_id=HOST_ID) as master:
            master.sessions.lowest_number = lowest
            with suppress(NoAnswer):
                return await _describe(master, {"sessions": "1"} if lowest else {})
    return ScanResult(advice=await _advise(path))


async def _describe(master: Master, settings: dict[str, object]) -> ScanResult:
    try:
        info = await master.get_info()
    except MachineError:
        await master.connect()  # not at first: it would take a restart's notice from another host
        info = Info()
        with suppress(MachineError):
            info = await master.get_info()
    tokens, advice = {}, ""
    with suppress(MachineError, BadFrame, NoAnswer):
        tokens = await master.get_ids()
    if not tokens:
        advice = "The machine has no GETID. List its tokens under `variables`, with their units."
    names = (info.text(item) for item in ("MachVendor", "MachDesc", "ContrType"))
    comment = ", ".join([*filter(None, names), f"{len(tokens)} tokens"])
    found = Found(0, "imm", comment, info.text("MachNbr"), has_address=False)
    if found.serial_number:
        name = standard_browse_name("IMM", info.text("MachVendor"), found.serial_number)
        found = replace(found, browse_name=name)
    return ScanResult(settings, (found,), advice)


async def _advise(path: Path) -> str:
    async with Master(path) as master:
        data = await master.directory.visit(lambda folder: folder.read("MACHINE.INI"))
    machines = parse_machine_list(decode(data or b"", DEFAULT_ENCODING))
    listed = [f"  {name}: {keys.get('SESSIONPATH', '?')}" for name, keys in machines.items()]
    heading = ["MACHINE.INI lists these session directories; scan each:"] * bool(listed)
    return "\n".join([_SILENCE, *heading, *listed[:100]])
