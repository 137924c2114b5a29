"""Values that the standard lets a client set, and that the bridge holds in the device's place.

They are information only: nothing here reaches a device or acts on it.
"""

import asyncio
from collections.abc import Callable, Mapping
from typing import Any

from opcua_bridge.model import Access, Command, CommandError, DataType, Device, Quality, Role
from opcua_bridge.model.command import Argument, Request
from opcua_bridge.model.execute import execute, permitted
from opcua_bridge.server.address_space.nodes import Invocation
from opcua_bridge.server.address_space.sources import Cell, Derived, Source
from opcua_bridge.server.models.companions import bindings as bind
from opcua_bridge.store.database import StoreError
from opcua_bridge.store.held import HeldStore

TEXT_LIMIT = 1000
ARRAY_LIMIT = 100
NOTE = "The bridge holds this value, and the device does not know it."

_HOLD = Access(Role.operator, changes_device=False, needs_device=False)

Changes = Mapping[str, Any]
"""By key. None removes a value."""


def check_size(name: str, value: object) -> None:
    items = value if isinstance(value, list | tuple) else [value]
    if len(items) > ARRAY_LIMIT:
        raise CommandError(Quality.BadOutOfRange, f"{name} has at most {ARRAY_LIMIT} entries")
    if any(isinstance(item, str) and len(item) > TEXT_LIMIT for item in items):
        raise CommandError(Quality.BadOutOfRange, f"{name} has at most {TEXT_LIMIT} characters")


class Held:
    """Of one device."""

    __slots__ = ("_saving", "_store", "device", "values")

    def __init__(self, device: Device, store: HeldStore) -> None:
        self.device = device
        self._store = store
        self._saving = asyncio.Lock()
        self.values = Cell(store.of(device.name))
        """Its value is the mapping of all that is held."""

    def _with(self, changes: Changes) -> dict[str, Any]:
        merged = {**self.values.value, **changes}
        return {key: value for key, value in merged.items() if value is not None}

    async def change(self, changes: Changes) -> None:
        """Store them, and then show them. Raises CommandError, and then nothing has changed."""
        async with self._saving:
            try:
                await self._store.save(self.device.name, self._with(changes))
            except StoreError as error:
                cause = f"the bridge cannot store the value: {error}"
                raise CommandError(Quality.BadResourceUnavailable, cause) from None
            self.values.set(self._with(changes))

    def change_now(self, changes: Changes) -> "asyncio.Task[bool]":
        """For what is true already. The task tells whether it could be stored too."""
        self.values.set(self._with(changes))
        task = asyncio.create_task(self._save())
        self.device.plant.running.add(task)
        task.add_done_callback(self.device.plant.running.discard)
        return task

    async def _save(self) -> bool:
        try:
            await self.change({})
        except CommandError as error:
            self.device.report(str(error))
            return False
        return True

    def writable(
        self,
        path: str,
        source: Source,
        changes: Callable[[Any], Changes],
        note: str = NOTE,
    ) -> bind.Variable:
        """`changes` checks a written value, and says what to hold for it."""
        argument = Argument("Value", DataType.String)

        async def write(call: Invocation, value: object) -> None:
            async def run(request: Request, shown: str) -> None:
                await self.change(changes(value))

            # The command path checks the role and keeps the audit, which takes any value as text.
            command = Command(self.device, path, run, _HOLD, (argument,), writes=True)
            text = value if isinstance(value, str) else repr(value)
            bind.checked(await execute(command, [text], call.caller, call.remaining(), call.place))

        probe = Command(self.device, path, write, _HOLD)
        return bind.Variable(
            source, write, lambda role: permitted(probe, role), note, replayable=False
        )

    def text(self, path: str, configured: str, default: str = "") -> bind.Variable:
        """A written text holds until the config's changes. Without either, it is `default`."""
        name = path.rpartition(".")[2]

        def current(values: Mapping[str, Any]) -> str:
            held = values.get(name)
            holds = held is not None and held["over"] == configured
            return str(values[name]["text"]) if holds else configured or default

        def changes(value: object) -> Changes:
            return {name: {"text": checked_text(name, value), "over": configured}}

        return self.writable(path, Derived([self.values], current), changes)


def checked_text(name: str, value: object) -> str:
    text: str = bind.converted(value, DataType.String)
    check_size(name, text)
    return text
