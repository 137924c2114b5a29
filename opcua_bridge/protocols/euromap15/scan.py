"""Finding machines with telegram 001, and their variables with 031. Neither changes anything."""

import asyncio
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from itertools import product

from euromap import Busy, EuromapError
from euromap.e15 import Master, OwnFraming, Telegram, Variable, Variables
from euromap.e15.framing import FRAMINGS, AnyFraming, has_length
from euromap.e15.master import SUGGESTED_GAP
from euromap.e15.probe import Probe, needs_gap, probe_past_banner
from euromap.e15.profile import profile_for, shipped_profile
from euromap.e15.search import Search
from euromap.e15.variables import as_number
from euromap.link import LineSettings, Link
from opcua_bridge.protocols.base.jobs import now
from opcua_bridge.protocols.base.scan import (
    Found,
    Progress,
    ScanOptions,
    ScanResult,
    standard_browse_name,
)
from opcua_bridge.protocols.base.search import Steps, then_rest
from opcua_bridge.protocols.base.stream import banner_advice, link_for_scan
from opcua_bridge.protocols.euromap15.framing_option import parse_framing
from opcua_bridge.protocols.euromap15.identity import serial_number

ADDRESSES = range(1, 100)
GAP_SECONDS = 0.01
"""For one address to answer before the next is asked. A later answer still counts."""
WAIT_SECONDS = 2.0
"""For the last answers."""

_Variables = dict[int, tuple[str, ...]]


async def scan(options: ScanOptions, progress: Progress) -> ScanResult:
    """Raises LinkDown if the port cannot be opened, and ValueError for impossible addresses."""
    addresses = [at for at in options.addresses or ADDRESSES if at in ADDRESSES]
    if not addresses:
        raise ValueError("EUROMAP 15's addresses are 1 to 99; none of them was given")
    if max(options.addresses, default=0) > ADDRESSES[-1]:
        raise ValueError(f"EUROMAP 15's addresses are 1 to 99, not {max(options.addresses)}")
    framings = [parse_framing(text) for text in options.framings] or list(FRAMINGS)
    framings.sort(key=lambda framing: FRAMINGS.index(framing) if framing in FRAMINGS else 0)
    own = isinstance(framings[0], OwnFraming)
    settings = product(options.bauds, options.parities)
    lines = [LineSettings(*setting, gap=SUGGESTED_GAP) for setting in settings]
    tcp = Link(options.url).is_tcp
    tries = list(product(lines[:1] if tcp else lines, framings))
    seen: list[tuple[AnyFraming, Probe]] = []
    echoes = False
    link = link_for_scan(options.url, lines[0], progress, skip_banner=not own)
    try:
        for index, (line, framing) in enumerate(tries):
            where = str(framing) if tcp else f"{line.baud} Bd, parity {line.parity}, {framing}"

            def asking(
                address: int, start: int = index * len(addresses), where: str = where
            ) -> None:
                done = start + addresses.index(address)
                progress(done, len(tries) * len(addresses), f"{where}, address {address}")

            link.line = line
            await link.open()
            if not tcp and (unasked := await link.receive(WAIT_SECONDS if not index else 0)):
                return ScanResult(
                    advice=f"Bytes came before anything was sent ({_show(unasked)}), so nothing"
                    " was sent. A line has one master: is another central computer on this one?"
                )
            gap = GAP_SECONDS * (1 if has_length(framing) else 5)  # a pause may have to part them
            gap += 0 if tcp else 60 * line.character_time
            found = await probe_past_banner(
                link, framing, addresses, gap=gap, wait=WAIT_SECONDS, asking=asking
            )
            echoes = echoes or link.echoes
            deaf = False
            if found.understood and found.machines:
                deaf = await needs_gap(link, framing, min(found.machines), wait=WAIT_SECONDS)
            if found.understood:
                progress(len(tries) * len(addresses), len(tries) * len(addresses), where)
                variables = await _suggest_variables(link, framing, found)
                return _result(found, framing, None if tcp else line, deaf, variables)
            seen.append((framing, found))
        banner = link.banner
    finally:
        await link.close()
    return ScanResult(advice=_advise(seen, echoes, tcp) + banner_advice(banner))


async def search(master: Master, addresses: Sequence[int]) -> Steps:
    """As the scan, on a running link, between the other machines' commands."""
    told: set[int] = set()

    def news() -> list[Found]:
        fresh = Probe({at: said for at, said in asking.machines.items() if at not in told})
        told.update(fresh.machines)
        variables: _Variables = dict.fromkeys(fresh.machines, ())
        return list(_result(fresh, master.framing, None, False, variables).devices)

    with Search(master) as asking:
        for address in addresses:
            # A machine that has just gone silent keeps the link busy for one timeout.
            give_up, asked = now() + 2 * master.timeout, False
            while not asked:
                async with then_rest():
                    with suppress(Busy):
                        await asking.ask(address)
                        asked = True
                if not asked and now() > give_up:
                    raise Busy("the link stayed busy")
            for found in news():
                yield found
            yield None
        await asyncio.sleep(WAIT_SECONDS)
        for found in news():
            yield found


async def _suggest_variables(link: Link, framing: AnyFraming, found: Probe) -> _Variables:
    """Those of each machine's profile that it answers with a number."""
    master = Master(link, framing, WAIT_SECONDS)
    answered: _Variables = {}
    listening = asyncio.create_task(master.listen())
    try:
        for address, said in found.machines.items():
            names = profile_for(said["manufacturer"]).suggested if said else ()
            numbers = set()
            with suppress(EuromapError):  # what it has answered until then still counts
                async for name, reading in Variables(master.machine(address)).stream(names):
                    text = reading.text if isinstance(reading, Variable) and reading.valid else None
                    if as_number(text or "") is not None:
                        numbers.add(name)
            answered[address] = tuple(name for name in names if name in numbers)
    finally:
        listening.cancel()
        await asyncio.gather(listening, return_exceptions=True)
    return answered


def _browse_names(found: Probe) -> dict[int, str]:
    """Another make has no serial number, so its machine code stands in."""
    names = {
        address: standard_browse_name(
            "IMM", _manufacturer(said), serial_number(said) or said["machine_code"] or ""
        )
        for address, said in found.machines.items()
        if said
    }
    counts = Counter(names.values())
    return {at: name if counts[name] == 1 else f"{name}_{at}" for at, name in names.items()}


def _result(
    found: Probe, framing: AnyFraming, line: LineSettings | None, deaf: bool, variables: _Variables
) -> ScanResult:
    settings: dict[str, object] = {"framing": framing}
    if line is not None:
        settings |= {"baud": line.baud, "parity": line.parity}
    browse_names = _browse_names(found)
    devices = tuple(
        Found(
            at,
            "imm",
            machine_comment(said),
            (serial_number(said) or "") if said else "",
            browse_name=browse_names.get(at, ""),
            variables=variables[at],
        )
        for at, said in sorted(found.machines.items())
    )
    advice = ""
    if not devices:
        advice = (
            f"A converter answers in the framing {framing}, but reaches no machine. Check that the"
            " machines are on, their addresses, and the bus with its terminating resistors."
        )
    elif found.fault:
        advice = f"The scan ended early: {found.fault}. There may be more machines."
    if deaf:
        settings["gap"] = SUGGESTED_GAP
        advice += (
            " A machine misses a telegram that follows its answer at once, so the link needs"
            f" `gap: {SUGGESTED_GAP:g}`."
        )
    return ScanResult(settings, devices, advice.strip())


def machine_comment(identification: Telegram | None) -> str:
    if identification is None:
        return "answers, but does not identify itself; is its EUROMAP 15 option active?"
    code, text = identification["manufacturer"] or 0, identification["machine_code"]
    return f"{_manufacturer(identification)} ({code:03}) {' '.join(text.split())}"


def _manufacturer(identification: Telegram) -> str:
    names = shipped_profile("standard").manufacturers
    return names.get(identification["manufacturer"] or 0, "Unknown manufacturer")


def _show(data: bytes) -> str:
    return data[:24].hex(" ") + (" ..." if len(data) > 24 else "")


def _advise(seen: list[tuple[AnyFraming, Probe]], echoes: bool, tcp: bool) -> str:
    for framing, found in seen:
        if found.received:
            cure = "that this port speaks EUROMAP 15" if tcp else "the baud rate and the parity"
            if len({tried for tried, _ in seen}) < len(FRAMINGS):
                cure = f"the framing (try --framing all), and {cure}"
            return (
                f"Bytes came back that are no answer (to {framing}: {_show(found.received)})."
                f" Check {cure}; a device server has line settings of its own."
            )
    if echoes:
        return (
            "Only the bridge's own echo came back, so the adapter works. Check the wiring to the"
            " machine, its address, and the baud rate."
        )
    if all(found.fault for _, found in seen):
        return (
            f"The other end hung up each time ({seen[0][1].fault}). Check the port, and that no"
            " other central computer has it; then scan a single address."
        )
    return (
        "Silence. Check the port, that the machine's EUROMAP 15 option is active, and its address."
        " A BITBUS needs a converter: a serial adapter cannot speak it."
    )
