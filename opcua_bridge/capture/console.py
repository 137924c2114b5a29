"""A capture that the console's wire monitor has saved: see docs/console.md."""

import codecs
import io
from collections.abc import Iterator
from datetime import datetime
from typing import IO

from opcua_bridge.capture import Damaged
from opcua_bridge.protocols.base.decode import Chunk, Route

_TITLE = "# opcua-bridge capture, format "
_FORMAT = "1"
_LINE_LIMIT = 1024 * 1024
_SIDES = {"TX": 0, "RX": 1}


def _encoding(head: bytes) -> str:
    """An editor may have saved the file again."""
    is_wide = head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return "utf-16" if is_wide else "utf-8-sig"


def is_console_capture(head: bytes) -> bool:
    return head.decode(_encoding(head), "replace").lstrip().startswith(_TITLE)


def read_console(file: IO[bytes], head: bytes) -> Iterator[tuple[Route, Chunk, str]]:
    """Each record, with the text that the monitor gave it. Raises Damaged after the last good."""
    text = io.TextIOWrapper(file, _encoding(head), "replace")
    route = Route("monitor")
    for number, line in enumerate(iter(lambda: text.readline(_LINE_LIMIT), ""), 1):
        words = line.strip().split(" ", 4)
        if line.startswith(_TITLE) and words[-1] != _FORMAT:
            raise Damaged(f"this release reads captures of format {_FORMAT}, not {words[-1][:9]}")
        if words[:2] == ["#", "link"] and len(words) == 5:
            route = Route("monitor", protocol=words[3], url=words[4])
        elif words[0] == "#" and words[-1] == "missed":
            yield route, Chunk(None, 0, b""), ""
        elif line.strip() and not line.startswith("#"):
            try:
                time, side, data, *decoded = line.rstrip("\n").split("\t")
                if not decoded and not line.endswith("\n"):
                    raise ValueError
                moment = datetime.fromisoformat(time).timestamp()
                chunk = Chunk(moment, _SIDES[side], bytes.fromhex(data))
            except (ValueError, KeyError, OverflowError):
                fault = "damaged" if line.endswith("\n") else "cut short"
                raise Damaged(f"the file is {fault}, in line {number}") from None
            yield route, chunk, " ".join(decoded) or "not decoded"
