"""Messages out of a stream of bytes, however it is split, and their description for a person."""

from dataclasses import dataclass

from euromap.e17 import frames
from euromap.e17.records import ASCII_BLOCKS, STANDARD_QUESTION, StandardAnswer
from euromap.e17.values import ENCODING
from euromap.errors import BadFrame

_CONTROLS = {control.value: control for control in frames.Control}


@dataclass(frozen=True, slots=True)
class Noise:
    """A byte that belongs to no message."""

    byte: int


Item = frames.Message | Noise | BadFrame


class Decoder:
    """It never raises and has no error state: damage is an item, and the next STX starts afresh."""

    def __init__(
        self, *, from_master: bool = False, blocks: frozenset[str] = frames.BLOCK_MNEMONICS
    ) -> None:
        self._from_master = from_master
        self.blocks = blocks
        self._frame: bytearray | None = None
        self._escaped = self._ended = False
        self._receipt = bytearray()

    @property
    def in_frame(self) -> bool:
        return self._frame is not None

    def feed(self, data: bytes) -> list[Item]:
        items: list[Item] = []
        for byte in data:
            if self._frame is None or not self._inside(self._frame, byte, items):
                self._outside(byte, items)
        return items

    def _outside(self, byte: int, items: list[Item]) -> None:
        if receipt := self._receipt:
            if bytes([byte]).isdigit():
                receipt.append(byte)
                if len(receipt) > frames.RECEIPT.size:
                    items.append(frames.Receipt(receipt[0] == frames.Control.ACK, int(receipt[1:])))
                    receipt.clear()
                return
            items.append(BadFrame("an acknowledgement without its block number"))
            receipt.clear()
        if byte == frames.STX:
            self._frame, self._escaped, self._ended = bytearray(), False, False
        elif self._from_master and byte in (frames.Control.ACK, frames.Control.NAK):
            receipt.append(byte)
        else:
            items.append(_CONTROLS.get(byte) or Noise(byte))

    def _inside(self, frame: bytearray, byte: int, items: list[Item]) -> bool:
        """Whether the byte belonged to the frame."""
        if self._ended:
            self._frame = None
            if byte != frames.block_check(bytes(frame)):
                items.append(BadFrame("the block check character is wrong"))
                return byte != frames.STX  # else it may be noise that ended just before a frame
            try:
                items.append(frames.parse(bytes(frame), self.blocks))
            except BadFrame as error:
                items.append(error)
            return True
        cut = byte in (frames.STX, frames.Control.EOT) and not self._escaped
        if cut or len(frame) >= frames.LONGEST_FRAME:
            self._frame = None
            items.append(BadFrame("a frame has no end"))
            return False
        frame.append(byte)
        if self._escaped:
            self._escaped = False
        else:
            self._escaped = byte == frames.DLE and len(frame) > frames.HEADER.size
            self._ended = byte in (frames.ETX, frames.ETB)
        return True


def describe(sent: bool, data: bytes) -> str:
    """What the master `sent`, or received, in words."""
    decoder = Decoder(from_master=sent)
    parts = [describe_item(sent, item) for item in decoder.feed(data)]
    if decoder.in_frame:
        parts.append("an unfinished frame")
    if len(parts) > 1 and parts[0] == describe_item(sent, frames.Control.EOT):
        del parts[0]  # every request starts with one
    return "; ".join(part for at, part in enumerate(parts) if parts[at - 1 : at] != [part])


_CONTROL_TEXTS = {
    frames.Control.EOT: "EOT (end)",
    frames.Control.ENQ: "ENQ (busy)",
    frames.Control.ACK: "ACK (accepted)",
    frames.Control.NAK: "NAK (refused)",
}


def describe_item(sent: bool, item: Item) -> str:
    match item:
        case frames.Control():
            return _CONTROL_TEXTS[item]
        case frames.Receipt(accepted, number):
            return f"ACK block {number:03}" if accepted else f"NAK: repeat from block {number:03}"
        case frames.Enquiry(header) if header.mnemonic == STANDARD_QUESTION:
            return f"standard question to address {header.address:02}"
        case frames.Enquiry(header):
            return f"read {header}"
        case frames.BlockEnquiry(header, program):
            return f"upload {header}" + (f", program {program!r}" if program else "")
        case frames.Values(header, fields):
            if header.mnemonic == STANDARD_QUESTION and not sent:
                try:
                    return f"address {header.address:02} {StandardAnswer.parse(fields[0])}"
                except BadFrame:
                    pass
            return f"{'write ' if sent else ''}{header} = {' '.join(fields)}"
        case frames.Block(header, _, number, data, final):
            readable = header.mnemonic in ASCII_BLOCKS
            content = repr(data.decode(ENCODING)) if readable else f"{len(data)} bytes"
            return f"{'last ' if final else ''}block {number:03} of {header}: {content}"
        case Noise():
            return "noise"
        case _:
            return f"damaged: {item}"
