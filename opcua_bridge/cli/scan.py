"""`opcua-bridge scan`: progress and advice on stderr, a ready config on stdout."""

import argparse
import asyncio
import json
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from tqdm import tqdm

from euromap import EuromapError
from opcua_bridge.cli import UsageError
from opcua_bridge.model.text import printable
from opcua_bridge.protocols import PACKAGES, load, protocol_name
from opcua_bridge.protocols.base.scan import ScanOptions, ScanResult, device_lines

_BAUDS = ("9600", "4800", "2400", "1200")
_PARITIES = ("even", "none", "odd")


def _addresses(text: str) -> tuple[int, ...]:
    addresses: list[int] = []
    for part in text.split(","):
        match = re.fullmatch(r"\s*(\d{1,3})(?:-(\d{1,3}))?\s*", part, re.ASCII)
        if not match or not int(match[1]) <= int(match[2] or match[1]) <= 255:
            raise argparse.ArgumentTypeError(f"{part!r} is not an address or range within 0-255")
        addresses += range(int(match[1]), int(match[2] or match[1]) + 1)
    return tuple(dict.fromkeys(addresses))


def _some_of(known: Sequence[str], others: str = "(?!)") -> Callable[[str], tuple[str, ...]]:
    def parse(text: str) -> tuple[str, ...]:
        if text.lower() in ("all", "auto"):
            return tuple(known)
        words = tuple(word.strip() for word in text.lower().split(","))
        for word in words:
            if word not in known and not re.fullmatch(others, word, re.ASCII):
                raise argparse.ArgumentTypeError(f"{word!r} is not {', '.join(known)} or all")
        return words

    return parse


def configure(parser: argparse.ArgumentParser) -> None:
    scanners = {name: scanner for name in PACKAGES if (scanner := load(name).scan)}
    framings = tuple(framing for scanner in scanners.values() for framing in scanner.framings)
    parser.set_defaults(scanners=scanners)
    add = parser.add_argument
    add("url", metavar="URL", help="as in the config: /dev/ttyUSB0, tcp://host:port, ...")
    add("--protocol", required=True, type=protocol_name, choices=scanners)
    add("--addresses", type=_addresses, default=(), help="such as 0-99 or 1,10-12 (default: all)")
    add(
        "--baud",
        type=_some_of(_BAUDS, r"[1-9]\d{2,5}"),
        default=_BAUDS[:1],
        help="rates to try in turn, or all (default: 9600)",
    )
    add(
        "--parity",
        type=_some_of(_PARITIES),
        default=_PARITIES[:1],
        help="parities to try in turn, or all (default: even)",
    )
    add(
        "--framing",
        type=lambda text: (text,) if text.lstrip().startswith("{") else _some_of(framings)(text),
        default=framings,
        help="EUROMAP 15 framings to try in turn, or your own as in the config (default: all)",
    )
    add("--yes", action="store_true", help="do not ask before resetting an EtherCAT segment")


def run(arguments: argparse.Namespace) -> int:
    scanner = arguments.scanners[arguments.protocol]
    if (warning := scanner.warning(arguments.url)) and not arguments.yes:
        _confirm(warning)
    options = ScanOptions(
        arguments.url,
        arguments.addresses,
        tuple(map(int, arguments.baud)),
        arguments.parity,
        arguments.framing,
    )
    layout = "{percentage:3.0f}% |{bar:30}| {elapsed} {desc}"
    bar: Any
    with tqdm(total=1, bar_format=layout, leave=False, mininterval=0.2, miniters=0) as bar:

        def progress(done: int, total: int, trying: str) -> None:
            bar.total = max(total, done, 1)
            bar.set_description_str(trying, refresh=False)
            bar.update(done - bar.n)

        try:
            result = asyncio.run(scanner.run(options, progress))
        except ValueError as error:
            raise UsageError(f"opcua-bridge scan: {error}") from None
        except EuromapError as error:
            result = ScanResult(advice=str(error))
    print(f"Found {len(result.devices)} device(s) on {arguments.url}.", file=sys.stderr)
    for line in result.advice.splitlines():
        print(printable(line), file=sys.stderr)
    if not result.devices:
        return 1
    print("\n".join(config_lines([(arguments.protocol, arguments.url, result)])))
    return 0


def _confirm(warning: str) -> None:
    if not sys.stdin.isatty():
        raise UsageError(f"{warning} Add --yes if the segment is the bridge's own.")
    print(f"{warning} Go on? [y/N] ", end="", file=sys.stderr, flush=True)
    if sys.stdin.readline().strip().lower() not in ("y", "yes"):
        raise UsageError("Nothing was sent.")


def config_lines(links: Sequence[tuple[str, str, ScanResult]]) -> Iterator[str]:
    """A config for these links, each given by its protocol, its URL and what was found."""
    if all(result.settings.get("mode") == "listen" for _, _, result in links):
        yield "# The bridge only listens on this line. Rename the devices before clients"
    else:
        yield "# Devices are read-only until you add `writable: true`. Rename them before clients"
    yield "# use them: a device's name is part of its NodeIds."
    yield "web: {listen: 127.0.0.1:8080}  # the console, for a browser on this host"
    yield "links:"
    names: set[str] = set()
    for number, (protocol, url, result) in enumerate(links, 1):
        yield f"  line{number}:"
        yield from _link(protocol, url, result, names)


def _link(protocol: str, url: str, result: ScanResult, names: set[str]) -> Iterator[str]:
    for key, value in {"protocol": protocol, "url": url, **result.settings}.items():
        is_scalar = isinstance(value, str | int | float)
        plain = isinstance(value, str) and re.fullmatch(r"[\w/]([\w/.:-]*\w)?", value)
        yield f"    {key}: {json.dumps(value) if is_scalar and not plain else value}"
    yield "    devices:"
    yield from device_lines(result.devices, names)
