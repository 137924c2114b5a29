"""`opcua-bridge decode`: a capture's frames, what they show, and config for it."""

import argparse
import json
import os
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path

from tqdm import tqdm

from opcua_bridge.capture import Damaged
from opcua_bridge.capture.links import Link, Links
from opcua_bridge.capture.reading import read_capture
from opcua_bridge.capture.spool import Spool
from opcua_bridge.cli import UsageError
from opcua_bridge.cli.scan import config_lines
from opcua_bridge.model.text import printable
from opcua_bridge.protocols import PACKAGES, load, protocol_name
from opcua_bridge.protocols.base.decode import Frame

_UNKNOWN_URL = "/dev/ttyUSB0"
_LATEST_TIME = 253402300799
"""The end of the year 9999."""


def configure(parser: argparse.ArgumentParser) -> None:
    decoders = {name: decoder for name in PACKAGES if (decoder := load(name).decode)}
    parser.set_defaults(decoders=decoders)
    add = parser.add_argument
    add("file", metavar="FILE", type=Path, help="pcap, pcapng, the console's capture, or raw bytes")
    add("--protocol", type=protocol_name, choices=PACKAGES, help="look only for this one")
    add("--json", action="store_true", help="print one JSON object")
    for decoder in decoders.values():
        decoder.add_options(parser)


def run(arguments: argparse.Namespace) -> int:
    try:
        file = arguments.file.open("rb")
    except OSError as error:
        raise UsageError(f"cannot read {arguments.file}: {error.strerror}") from None
    with file, tempfile.TemporaryFile() as temporary:
        spool, damage = Spool(temporary), ""
        show = _frame_as_json if arguments.json else _frame_as_text

        def emit(link: Link, frame: Frame) -> None:
            spool.write(link, show(link, frame))

        links = Links(arguments.decoders, arguments, emit, arguments.protocol)
        size = os.fstat(file.fileno()).st_size or None
        with tqdm(
            total=size, unit="B", unit_scale=True, leave=False, mininterval=0.5, delay=0.5
        ) as bar:
            try:
                read_capture(file, links, bar.update)
            except Damaged as error:
                damage = str(error)
        found = [link for link in links.found.values() if link.frames or not link.noise]
        sys.stdout.writelines((_as_json if arguments.json else _as_text)(found, spool))
        sys.stdout.flush()
    notes = [f"{what}: {count:,}" for what, count in links.skipped.items()]
    if damage:
        notes.append(f"{arguments.file}: {damage}. All before that is decoded.")
    if not found:
        looked_for = ", ".join(load(name).title for name in links.decoders or [arguments.protocol])
        notes.append(f"{arguments.file}: found no traffic of {looked_for}.")
        if links.skipped and not arguments.protocol:
            notes.append("If you know the protocol, name it with --protocol.")
    for note in notes:
        print(printable(note), file=sys.stderr)
    return 1 if damage or not found else 0


@lru_cache(maxsize=4)
def _second(seconds: int) -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(seconds))


def _moment(seconds: float | None) -> str | None:
    if seconds is None or not 0 <= seconds < _LATEST_TIME:
        return None
    whole, micro = divmod(round(seconds * 1e6), 1_000_000)
    return f"{_second(whole)}.{micro:06}Z"


def _frame_as_text(link: Link, frame: Frame) -> str:
    start = f"{moment} " if (moment := _moment(frame.time)) else ""
    text = f"{start}{frame.direction or 'noise':<8}{printable(frame.text)}"
    return f"{text}\n{'':{len(start) + 8}}{frame.data.hex(' ')}\n"


def _frame_as_json(link: Link, frame: Frame) -> str:
    if frame.direction is None:
        return ""
    moment = f'"{moment}"' if (moment := _moment(frame.time)) else "null"
    return (
        f'{"," * (link.frames > 1)}\n  {{"time": {moment}, "direction": "{frame.direction}",'
        f' "hex": "{frame.data.hex(" ")}", "text": {json.dumps(frame.text)}}}'
    )


def _as_json(links: list[Link], spool: Spool) -> Iterator[str]:
    yield '{"links": ['
    for number, link in enumerate(links):
        summary = link.findings.summary()
        facts = {
            "protocol": link.protocol,
            "url": link.url,
            "framing": summary.framing,
            "addresses": list(summary.addresses),
            **summary.details,
            "noise": link.noise,
            "notes": summary.config.advice.splitlines(),
        }
        yield f'{"," * bool(number)}\n {json.dumps(facts)[:-1]}, "frames": ['
        yield from spool.read(link)
        yield "]}"
    yield "]}\n"


def _as_text(links: list[Link], spool: Spool) -> Iterator[str]:
    """From the first line that starts with `#`, the output is a config."""
    titles = [printable(f"{link.protocol} on {link.url or 'an unknown port'}") for link in links]
    for title, link in zip(titles, links, strict=True):
        yield f"Frames of {title}\n"
        yield from spool.read(link)
        yield "\n"
    configs = []
    for title, link in zip(titles, links, strict=True):
        summary = link.findings.summary()
        noise = f", {link.noise:,} bytes of noise" if link.noise else ""
        addresses = ", ".join(map(str, summary.addresses)) or "none"
        yield f"# {title}: {link.frames:,} frames{noise}; addresses: {addresses}\n"
        for line in summary.config.advice.splitlines():
            yield f"#   {printable(line)}\n"
        if summary.config.devices:
            configs.append((link.protocol, link.url or _UNKNOWN_URL, summary.config))
            if link.url is None:
                yield "#   Raw bytes do not name the port: set `url`, `baud` and `parity`.\n"
        yield "\n"
    if configs:
        yield from (f"{line}\n" for line in config_lines(configs))
