"""What a capture shows of a EUROMAP 15 link, and of the layouts that we only assume."""

from collections import Counter, defaultdict
from dataclasses import dataclass, replace

from euromap.e15 import Layouts, OwnFraming, Telegram
from euromap.e15 import telegrams as t
from euromap.e15.fields import STANDARD_SIZE, Dialect
from euromap.e15.framing import AnyFraming, Frame
from euromap.e15.layout import Layout
from euromap.e15.overheard import LARGE, USUAL, fault_in, number_of
from opcua_bridge.protocols.base.decode import Findings, Summary
from opcua_bridge.protocols.base.scan import Found, ScanResult
from opcua_bridge.protocols.euromap15.framing_option import framing_as_data
from opcua_bridge.protocols.euromap15.identity import serial_number
from opcua_bridge.protocols.euromap15.scan import machine_comment

_BYTES_SHOWN = 64
_NO_VERDICT = (t.UNABLE.number, t.OUT_OF_SEQUENCE.number, t.CANCELLED.number)
"""These answers say nothing of a command's layout."""


def show(data: bytes) -> str:
    more = f" ... ({len(data)} bytes)" if len(data) > _BYTES_SHOWN else ""
    data = data[:_BYTES_SHOWN]
    return f"{data.hex(' ')}{more} {repr(data)[1:]}"


@dataclass
class _Tally:
    seen: int = 0
    faults: int = 0
    cause: str = ""
    example: str = ""
    """Of the first fault, or else of the first telegram."""

    def add_fault(self, cause: str, telegram: bytes) -> None:
        if not self.faults:
            self.cause, self.example = cause, show(telegram)
        self.faults += 1


class Evidence(Findings):
    def __init__(self, layouts: Layouts) -> None:
        self.framings: Counter[AnyFraming | None] = Counter()
        """The replies in each. A scan tries several on one link."""
        self.guess: OwnFraming | None = None
        self._layouts = layouts
        self._tallies: defaultdict[int, _Tally] = defaultdict(_Tally)
        self._asked: set[int] = set()
        self._machines: dict[int, Telegram | None] = {}
        self._dialects: dict[int, Dialect] = {}
        self._commands: dict[int, tuple[Layout, bytes]] = {}
        """By address, the assumed command that waits for its answer."""

    def add(self, found: Frame, is_reply: bool) -> None:
        if not found.telegram:
            return
        address, telegram, number = found.address, found.telegram, number_of(found.telegram)
        layout, tally = self._layouts.by_number.get(number), self._tallies[number]
        tally.seen += 1
        tally.example = tally.example or show(telegram)
        fault = self._fault(layout, found) if layout else ""
        if fault:
            tally.add_fault(fault, telegram)
        command = self._commands.pop(address, None)
        if not is_reply:
            self._asked.add(address)
            if layout and layout.assumed and not fault:
                self._commands[address] = layout, telegram
            return
        if number != t.UNABLE.number and address:
            self._machines.setdefault(address, None)
        if command and number not in (*command[0].replies, *_NO_VERDICT):
            cause = f"the machine answered {layout or f'{number:03}'}, {show(telegram)}, to"
            self._tallies[command[0].number].add_fault(cause, command[1])
        if layout is t.IDENTIFICATION and not fault:
            self._machines[address] = layout.decode(telegram, USUAL)
        elif layout is t.SIZES and not fault:
            size = layout.decode(telegram)["data_set_size"] or STANDARD_SIZE
            self._dialects[address] = replace(LARGE, data_set_size=size)

    def _fault(self, layout: Layout, found: Frame) -> str:
        if not layout.assumed:
            return fault_in(layout, found.telegram)
        fault = fault_in(layout, found.telegram, self._dialects.get(found.address, USUAL))
        if fault and found.address not in self._dialects and not fault_in(layout, found.telegram):
            return f"{fault}, unless telegram 582 allowed more before the capture began"
        return fault

    def summary(self) -> Summary:
        framing = max(self.framings, key=lambda each: self.framings[each], default=None)
        # Without a framing, a telegram is cut to our layout, and so would always agree with it.
        roles = self._layouts.roles if framing else {}
        layouts = [self._verdict(role, layout) for role, layout in roles.items()]
        unknown = [
            {"number": number, "count": tally.seen, "example": tally.example}
            for number, tally in sorted(self._tallies.items())
            if number not in self._layouts.by_number
        ]
        notes = self._framing_notes(framing)
        notes.append("Assumed layouts:" if framing else "Layouts are checked once a framing fits.")
        for each in layouts:
            detail = f" ({each['detail']})" if each["detail"] else ""
            notes.append(f"  {each['number']:03} {each['name']}: {each['verdict']}{detail}")
        notes += [
            f"Unknown telegram {each['number']:03}, {each['count']} seen: {each['example']}"
            for each in unknown
        ]
        notes += [
            f"Telegram {layout} is not as documented: {self._detail(tally)}"
            for number, layout in t.DOCUMENTED.items()
            if (tally := self._tallies.get(number)) and tally.faults
        ]
        addresses = sorted(self._machines or self._asked - {0})
        if silent := sorted(self._asked - self._machines.keys()):
            notes.append(f"No answer was seen from the addresses {', '.join(map(str, silent))}.")
        usable = framing or self.guess
        devices = tuple(map(self._device, addresses)) if usable else ()
        details = {"assumed_layouts": layouts, "unknown_telegrams": unknown}
        config = ScanResult({"framing": usable}, devices, "\n".join(notes))
        return Summary(addresses, config, framing_as_data(framing), details)

    def _framing_notes(self, framing: AnyFraming | None) -> list[str]:
        if framing:
            return [f"Framing: {framing}"]
        notes = ["No framing fits. Each frame shows the bytes before and after its telegram."]
        if self.guess is None:
            return [*notes, "Describe them as a framing of your own, and try it with --framing."]
        notes.append(f"They suggest this one; try it with --framing '{self.guess}'")
        if "??" in str(self.guess):
            notes.append("A ?? varies, and may be a counter or a checksum. The bridge sends 00.")
        return notes

    def _verdict(self, role: str, layout: Layout) -> dict[str, object]:
        tally = self._tallies.get(layout.number, _Tally())
        verdict = "disagrees" if tally.faults else "agrees" if tally.seen else "no example"
        detail = self._detail(tally)
        return {"name": role, "number": layout.number, "verdict": verdict, "detail": detail}

    @staticmethod
    def _detail(tally: _Tally) -> str:
        if tally.faults:
            return f"{tally.faults} of {tally.seen}; {tally.cause}: {tally.example}"
        return f"{tally.seen} seen" if tally.seen else ""

    def _device(self, address: int) -> Found:
        said = self._machines.get(address)
        if said is None:
            return Found(address, "imm", "its identification is not in the capture")
        return Found(address, "imm", machine_comment(said), serial_number(said) or "")
