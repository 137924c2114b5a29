"""Asking for more machines on a link that a Master is using, with telegram 001 and nothing else."""

import asyncio
from contextlib import AsyncExitStack, suppress
from typing import Self

from euromap.e15 import telegrams as t
from euromap.e15.fields import HEAD
from euromap.e15.framing import frame, has_length
from euromap.e15.layout import Telegram
from euromap.e15.master import PAUSE, TURN, Master
from euromap.errors import BadFrame, Busy


class Search:
    """Within `with`, an answer counts however late it comes. The master must be listening."""

    def __init__(self, master: Master) -> None:
        self._master = master

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._master._sought.clear()

    async def ask(self, address: int) -> None:
        """Send 001, and keep the link clear for the answer.

        No machine that answers has a command outstanding meanwhile, so that a reply to this cannot
        collide with another, nor be taken for one. Raises Busy if the link does not become idle at
        once, and LinkDown; nothing was sent then.
        """
        master, link = self._master, self._master.link
        async with AsyncExitStack() as held:
            try:
                async with asyncio.timeout(2 * TURN):
                    for machine in master.machines.values():
                        if machine._in_step:
                            await held.enter_async_context(machine._lock)
                    await held.enter_async_context(master._turn)
                    await master._keep_gap()
            except TimeoutError:
                raise Busy("the link stayed busy") from None
            master._sought[address] = None
            link.send(frame(master.framing, t.IDENTIFY.encode(address)))
            can_collide = not has_length(master.framing) or not link.is_tcp or link.line.gap
            wait = TURN + 60 * link.line.character_time if can_collide else PAUSE
            with suppress(TimeoutError):
                async with asyncio.timeout(wait):
                    while master._sought[address] is None:
                        await asyncio.sleep(PAUSE / 10)

    @property
    def machines(self) -> dict[int, Telegram | None]:
        """Each address that has answered, with its identification if it gave one."""
        found: dict[int, Telegram | None] = {}
        for address, answer in self._master._sought.items():
            number = int(answer.telegram[2:HEAD]) if answer and answer.telegram else 0
            if answer and number >= t.ANSWER.number and number != t.UNABLE.number:
                found[address] = None
                if number == t.IDENTIFICATION.number:
                    with suppress(BadFrame):
                        found[address] = t.IDENTIFICATION.decode(answer.telegram, partly=True)
        return found
