"""Finds the amplifiers at a URL. It reads objects only, and no slave gets past PRE-OP."""

from euromap import EuromapError, LinkDown, Unsupported
from euromap.e75 import Amplifier, Master
from opcua_bridge.mirror.scanning import Found, Progress, ScanOptions, ScanResult

_CURE = "; if it is an amplifier, check its cable and its power"
_SHOWN = ("Manufacturer", "DeviceName")


async def scan(options: ScanOptions, progress: Progress) -> ScanResult:
    progress(0, 1, f"opening {options.url}")
    found, notes = [], []
    try:
        async with Master(options.url) as master:
            names = {
                address: name
                for address, name in enumerate(master.names, 1)
                if not options.addresses or address in options.addresses
            }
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


async def _identify(master: Master, address: int) -> Found:
    amplifier = Amplifier(master, address)
    identity = await amplifier.identify()
    facts = [text for name in _SHOWN if isinstance(text := identity[name], str) and text]
    if isinstance(serial := identity["SerialNumber"], str):
        facts.append(f"serial {serial}")
    facts += [f"{amplifier.channels} channels", f"edition {amplifier.edition}"]
    return Found(address, "amp", ", ".join(facts))
