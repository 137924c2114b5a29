"""A simulated machine's state towards one central computer, and how it phrases an answer."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from euromap.e15 import telegrams as t
from euromap.e15.fields import LARGEST_SIZE, Dialect
from euromap.e15.layout import Layout, Telegram
from euromap.e15.simulator.machine import SimulatedMachine


class Reply(NamedTuple):
    layout: Layout
    values: dict[str, Any]


def reply(layout: Layout, /, **values: Any) -> Reply:
    return Reply(layout, values)


def ack(layout: Layout, accepted: object) -> Reply:
    return reply(layout, accepted=int(bool(accepted)))


OUT_OF_SEQUENCE = reply(t.OUT_OF_SEQUENCE)
BAD_PARAMETER = reply(t.INCORRECT, reason=2)


@dataclass
class Blocks:
    """A transfer that is under way."""

    kind: str
    data: bytearray
    size: int
    next: int = 0


class Conversation:
    def __init__(self, machine: SimulatedMachine, largest: int = LARGEST_SIZE) -> None:
        self.machine = machine
        self.largest = largest
        self.pending = machine.announcements[self] = dict.fromkeys([1])
        """Part 1, 8.7: a machine begins by making itself known."""
        self.requested = 0
        """The telegram that the last standard answer asked for, until the next one comes."""
        self.wish: tuple[str, Any] | None = None
        self.blocks: Blocks | None = None
        self._dialect = Dialect()
        self._boots = machine.boots

    @property
    def dialect(self) -> Dialect:
        machine, dialect = self.machine, self._dialect
        if self._boots != machine.boots:
            self._boots, self.wish, self.blocks = machine.boots, None, None
            self._dialect = Dialect(encoding=machine.encoding)
        elif dialect.encoding != machine.encoding:
            self.resize(dialect.data_set_size, dialect.variable_size)
        return self._dialect

    def resize(self, data_set_size: int, variable_size: int) -> None:
        self._dialect = Dialect("zeros", self.machine.encoding, data_set_size, variable_size)

    def hold(self, what: str) -> bool:
        """Take what only one central computer can have."""
        return self.machine.holders.setdefault(what, self) is self

    def finish(self, served: bool) -> None:
        """The sequence is over."""
        if self.wish is not None:
            self.machine.verdicts.append((*self.wish, served))
        self.wish = self.blocks = None
        if self.machine.holders.get("transfer") is self:
            del self.machine.holders["transfer"]

    def close(self) -> None:
        self.finish(False)
        machine = self.machine
        del machine.announcements[self]
        machine.holders = {what: who for what, who in machine.holders.items() if who is not self}


Handler = Callable[[Conversation, Telegram], Reply]
