"""Finding the devices on a line, by asking each address for its identification (7)."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from euromap import BadFrame, LinkDown, NoAnswer, Refused
from euromap.e17 import DeviceBusy, Master, Patience, Timing
from euromap.link import LineSettings, Link
from opcua_bridge.protocols.base.scan import Found, Progress, ScanOptions, ScanResult
from opcua_bridge.protocols.base.search import Steps, then_rest
from opcua_bridge.protocols.base.stream import banner_advice, link_for_scan
from opcua_bridge.protocols.euromap17.bus import Bus
from opcua_bridge.protocols.euromap17.listening.scan import Survey, comment_on, kind_of

LISTEN_SECONDS = 2.0

_TRIES = 3
ADDRESSES = range(100)
_GAPS = (0.03, 0.1, 0.3)
"""The values of `gap` that are tried on a device that misses requests."""
_NEEDS_GAP = """\
Address {address} misses a request that follows its reply at once: the link needs `gap: {gap}`."""
_TIMING = Timing(busy_limit=2.0)
_GARBAGE = """\
Garbage came back for address {addresses}: something answers, but not readably.
Check the baud rate and parity{how}, that DATA and DATA* are not swapped,
the termination, and that no two devices have the same address."""
_ECHO = """\
Only the adapter's own echo came back: the adapter works, and no device answers.
{checks}"""
_SILENCE = """\
Silence: not one byte came back.
{checks}"""
_CHECKS = """\
Check that the devices are on and set to EUROMAP 17, DATA and DATA* (try them swapped), GND,
and the baud rate and parity{how}."""


@dataclass
class _Seen:
    echo: bool = False
    garbled: set[int] = field(default_factory=set)
    faults: dict[str, None] = field(default_factory=dict)
    """Why a port could not be used, in order."""
    asked: bool = False
    banner: bytes = b""
    gaps: dict[int, float] = field(default_factory=dict)
    """The `gap` of each address that needs one."""


async def scan(
    options: ScanOptions,
    progress: Progress,
    *,
    timing: Timing = _TIMING,
    listen: float = LISTEN_SECONDS,
) -> ScanResult:
    """The first settings that find a device end the search: a line has one speed."""
    addresses = options.addresses or tuple(ADDRESSES)
    if beyond := [address for address in addresses if address not in ADDRESSES]:
        raise ValueError(f"{beyond[0]} is not an EUROMAP 17 address: they are 0 to 99")
    lines = [LineSettings(*pair) for pair in itertools.product(options.bauds, options.parities)]
    is_tcp = Link(options.url).is_tcp
    if is_tcp:  # the device server sets the line; the slowest rate makes the time-outs safe
        lines = [min(lines, key=lambda line: line.baud)]
    how = " set in the device server" if is_tcp else " (--baud all --parity all tries each)"
    seen, found, total = _Seen(), list[Found](), len(lines) * len(addresses)
    survey = Survey(addresses, progress)
    for index, line in enumerate(lines):
        done, trying = index * len(addresses), f"{line.baud} Bd, parity {line.parity}"
        try:
            silent = replace(line, listen_only=True)
            async with link_for_scan(options.url, silent, progress) as link:
                await survey.listen(link, listen, f"{trying}: listening for another master")
                if survey.has_master:
                    break
                if survey.is_in_use:
                    continue  # other settings may make it readable; none may send
                link.line = replace(line, gap=_GAPS[0])
                if not is_tcp:
                    await link.open()  # again, with RTS
                seen.banner = link.banner
                master, seen.asked = Master(link, timing), True
                seen.faults.clear()  # they were of other settings
                for step, address in enumerate(addresses):
                    progress(done + step, total, f"{trying}: address {address}, {len(found)} found")
                    found += await _ask(master, address, seen)
                    seen.echo |= link.echoes
                for device in found:
                    if gap := await _find_gap(master, link, device.address):
                        seen.gaps[device.address] = gap
        except LinkDown as error:
            seen.faults[str(error)] = None
        if found or survey.has_master:
            break
    progress(total, total, "done")
    advice = list(seen.faults)
    if survey.has_master or survey.is_in_use:
        found = survey.found()
        advice.append(survey.advice(how))
    elif garbled := sorted(seen.garbled - {device.address for device in found}):
        numbers = ", ".join(map(str, garbled[:10])) + (" and more" if garbled[10:] else "")
        advice.append(_GARBAGE.format(addresses=numbers, how=how))
    elif seen.asked and not found:
        checks = _CHECKS.format(how=how) + banner_advice(seen.banner)
        advice.append((_ECHO if seen.echo else _SILENCE).format(checks=checks))
    settings: dict[str, str | float | bool] = {"baud": line.baud, "parity": line.parity}
    if is_tcp and len(options.bauds) > 1:
        settings = {}
        advice.append("Set `baud` to the rate of the device server's port: a scan cannot see it.")
    if survey.has_master:
        settings = {"mode": "listen", **settings}
    if seen.gaps:
        address, gap = max(seen.gaps.items(), key=lambda item: item[1])
        settings["gap"] = gap
        advice.append(_NEEDS_GAP.format(address=address, gap=gap))
    return ScanResult(settings, tuple(found), "\n".join(advice))


async def search(bus: Bus, addresses: Sequence[int]) -> Steps:
    """As the scan, on a running line: each address takes its turn among the polls."""
    seen = _Seen()
    for address in addresses:
        bus.master.counters.pop(address, None)  # of an earlier search
        async with then_rest(), bus.scheduler.poll():
            found = await _ask(bus.master, address, seen, wait=False)
        for device in found:
            yield device
        if not found and address in seen.garbled:
            yield _GARBAGE.format(addresses=address, how="")
        yield None


async def _ask(master: Master, address: int, seen: _Seen, *, wait: bool = True) -> list[Found]:
    """An empty address costs one time-out. NAK and ENQ have no address, so it takes two."""
    counters, refusals = master.counters[address], 0
    for _ in range(_TRIES):
        try:
            said = await master.identify(address, patience=Patience(repeat=False, wait=wait))
        except (Refused, DeviceBusy, BadFrame) as error:
            if (refusals := refusals + 1) > 1:
                return [Found(address, "device", f"no identification: {error}")]
        except NoAnswer:
            if not counters.bad_frames and not refusals:
                break
        else:
            return [Found(address, kind_of(said), comment_on(said))]
    if counters.bad_frames:
        seen.garbled.add(address)
    return []


async def _find_gap(master: Master, link: Link, address: int) -> float:
    """The least gap with which the device answers one request after another; 0 if none helps."""

    async def answers() -> bool:
        try:
            await master.identify(address, patience=Patience(repeat=False, wait=False))
        except NoAnswer:
            return False
        except (Refused, DeviceBusy, BadFrame):
            pass
        return True

    for gap in (0.0, *_GAPS):
        link.line = replace(link.line, gap=gap)
        # A deaf device misses every second request. One miss may be chance.
        if [await answers() for _ in range(4)].count(False) <= (0 if gap else 1):
            return gap
    return 0.0
