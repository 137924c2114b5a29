"""Finds the amplifiers at a URL. It reads objects only, and no slave gets past PRE-OP."""

from collections.abc import Sequence

from euromap import EuromapError, LinkDown, Unsupported
from euromap.e75 import Amplifier, Master
from euromap.e75.address import ADDRESS_LIMIT, EthercatAddress
from opcua_bridge.protocols.base.scan import Found, Progress, ScanOptions, ScanResult
from opcua_bridge.protocols.base.scheduler import Scheduler
from opcua_bridge.protocols.base.search import Steps, then_rest

_CURE = "; if it is an amplifier, check its cable and its power"
_SHOWN = ("Manufacturer", "DeviceName")


def warning(url: str) -> str:
    reset = "A scan resets every slave on the segment, and stops any machine that runs on it."
    return reset if url.lower().startswith("ethercat:") else ""


async def scan(options: ScanOptions, progress: Progress) -> ScanResult:
    if max(options.addresses, default=0) > ADDRESS_LIMIT:
        raise ValueError(f"the addresses of EUROMAP 75 are 1 to {ADDRESS_LIMIT}")
    progress(0, 1, f"opening {options.url}")
    found, notes = [], []
    try:
        async with Master(options.url) as master:
            names = _names(master, options.addresses)
            if not names:
                notes.append(f"The addresses here are 1 to {len(master.names)}.")
            for done, (address, name) in enumerate(names.items()):
                progress(done, len(names), f"address {address}")
                try:
                    found.append(await _identify(master, address))
                except EuromapError as error:
                    master.check()
                    cure = "" if isinstance(error, Unsupported) else _CURE
                    notes.append(f"Address {address}{name and f' ({name})'}: {error}{cure}.")
            progress(len(names), len(names), "done")
    except LinkDown as error:
        notes.append(str(error))
    return ScanResult(devices=tuple(found), advice="\n".join(notes))


async def search(master: Master, scheduler: Scheduler, addresses: Sequence[int]) -> Steps:
    """As the scan, on a running segment. It resets nothing, and no slave changes its state."""
    for address in addresses:
        found: Found | str
        async with then_rest(), scheduler.poll():
            try:
                found = await _identify(master, address)
            except EuromapError as error:
                master.check()
                found = f"Address {address} ({master.names[address - 1]}): {error}."
        yield found
        yield None


def _names(master: Master, addresses: tuple[int, ...]) -> dict[int, str]:
    """By address, the devices to ask."""
    names = dict(enumerate(master.names, 1))
    if not addresses:
        return names
    if isinstance(master.address, EthercatAddress):
        return {address: name for address, name in names.items() if address in addresses}
    # The url leads to one device, and any address stands for it.
    return dict(zip(sorted(filter(None, addresses)), master.names, strict=False))


async def _identify(master: Master, address: int) -> Found:
    amplifier = Amplifier(master, address)
    identity = await amplifier.identify()
    facts = [text for name in _SHOWN if isinstance(text := identity[name], str) and text]
    serial = text if isinstance(text := identity["SerialNumber"], str) else ""
    if serial:
        facts.append(f"serial {serial}")
    facts += [f"{amplifier.channels} channels", f"edition {amplifier.edition}"]
    return Found(address, "amp", ", ".join(facts), serial)
