"""The temporary objects of a file transfer (OPC 10000-20 4.4): files, and transfers' states."""

import asyncio
import itertools
from collections.abc import Callable
from weakref import WeakSet

from asyncua import ua

from opcua_bridge.model import CommandError, Device, Quality
from opcua_bridge.server.address_space.nodes import Invocation, standard
from opcua_bridge.server.address_space.sources import Cell, Derived
from opcua_bridge.server.models.companions.bindings import Bindings, Method, Variable, constants
from opcua_bridge.server.models.companions.instance import Instance
from opcua_bridge.server.models.companions.models import Models
from opcua_bridge.server.transport.sessions import Session
from opcua_bridge.store.datasets import SIZE_LIMIT

IDLE_SECONDS = 60.0
SESSION_LIMIT = 8
TOTAL_LIMIT = 64
"""Of the objects of one kind."""


class Temporaries:
    """All that exist. Each belongs to one session, and goes with it or after IDLE_SECONDS."""

    def __init__(self, models: Models) -> None:
        self.models = models
        self.objects: dict[str, Temporary] = {}
        self.numbers = itertools.count(1)
        self._sessions: WeakSet[Session] = WeakSet()

    def check_room(self, session: Session) -> None:
        """For one more file."""
        files = [each for each in self.objects.values() if isinstance(each, File)]
        own = sum(each.session is session for each in files)
        if len(files) >= TOTAL_LIMIT or own >= SESSION_LIMIT:
            raise CommandError(
                Quality.BadResourceUnavailable,
                f"at most {SESSION_LIMIT} files are open in a session, and {TOTAL_LIMIT} in all",
            )

    def add(self, temporary: "Temporary") -> None:
        self.objects[temporary.instance.identifier] = temporary
        session = temporary.session
        if session not in self._sessions:
            self._sessions.add(session)
            session.on_close(lambda: self.close(lambda each: each.session is session))
        # Clients seldom reset a state, so those that have ended make room by themselves.
        ended = [each for each in self.objects.values() if isinstance(each, State) and each.ended]
        for state in ended[:-TOTAL_LIMIT]:
            state.close()

    def close(self, chosen: Callable[["Temporary"], bool]) -> None:
        for temporary in list(filter(chosen, self.objects.values())):
            temporary.close()

    def file(self, call: Invocation, device: Device, handle: int) -> "File":
        file = self.objects.get(f"File:{handle}")
        if not isinstance(file, File) or file.device is not device:
            raise CommandError(Quality.BadInvalidArgument, f"no file is open as {handle}")
        file.use(call, handle)
        return file


class Temporary:
    def __init__(
        self, owner: Temporaries, device: Device, session: Session, type_number: int
    ) -> None:
        self._owner = owner
        self.device = device
        self.session = session
        self.number = next(owner.numbers) % 2**32
        self.busy = False
        """The bridge is at work on it, so the client cannot be late."""
        # No device has a colon in its name.
        identifier = f"{type(self).__name__}:{self.number}"
        template = owner.models.template(standard(type_number))
        self.instance = Instance(owner.models, device, identifier, template, self._bindings())
        self._timer = asyncio.get_running_loop().call_later(IDLE_SECONDS, self._expire)
        owner.add(self)

    def _bindings(self) -> Bindings:
        raise NotImplementedError

    def touch(self) -> None:
        self._timer.cancel()
        if self.instance.identifier in self._owner.objects:
            self._timer = asyncio.get_running_loop().call_later(IDLE_SECONDS, self._expire)

    def _expire(self) -> None:
        if self.busy:
            self.touch()
        else:
            self.close()

    def close(self) -> None:
        self._timer.cancel()
        if self._owner.objects.pop(self.instance.identifier, None):
            self._owner.models.space.changed(self.instance.identifier)


class File(Temporary):
    """A FileType that is open already. Its handle is its number."""

    def __init__(
        self, owner: Temporaries, device: Device, session: Session, name: str, storage: int = 0
    ) -> None:
        self.name = name
        self.storage = storage
        """Where a commit puts it. Zero: it is for reading."""
        self.data = bytearray()
        self._position = 0
        self._size = Cell(0) if storage else Cell(None, Quality.BadWaitingForInitialData)
        self._settled = asyncio.Event()
        self._failure: CommandError | None = None
        super().__init__(owner, device, session, ua.ObjectIds.FileType)
        self.busy = not storage

    def _bindings(self) -> Bindings:
        writable = bool(self.storage)
        return {
            **constants("", Writable=writable, UserWritable=writable, OpenCount=1),
            "Size": Variable(self._size),
            "Read": Method(self._read),
            "Write": Method(self._write),
            "GetPosition": Method(self._get_position),
            "SetPosition": Method(self._set_position),
            "Close": Method(self._close),
        }

    def fill(self, result: bytes | CommandError) -> None:
        """The content to read has arrived, or will not."""
        if isinstance(result, CommandError):
            self._failure = result
            self._size.set(None, quality=result.quality)
        else:
            self.data[:] = result
            self._size.set(len(result))
        self.busy = False
        self._settled.set()
        self.touch()

    def use(self, call: Invocation, handle: int) -> None:
        if handle != self.number or call.session is not self.session:
            raise CommandError(Quality.BadInvalidArgument, f"no file is open as {handle}")
        self.touch()

    async def _read(self, call: Invocation, handle: int, length: int) -> tuple[bytes]:
        self.use(call, handle)
        if self.storage:
            raise CommandError(Quality.BadInvalidState, "the file is open for writing")
        if length <= 0:
            raise CommandError(Quality.BadInvalidArgument, "Length must be positive")
        if self.busy:  # for clients that do not look at the state machine
            try:
                async with asyncio.timeout(call.remaining()):
                    await self._settled.wait()
            except TimeoutError:
                cause = "the data set is still coming from the machine"
                raise CommandError(Quality.BadInvalidState, cause) from None
        if self._failure:
            raise CommandError(self._failure.quality, str(self._failure))
        part = bytes(self.data[self._position : self._position + length])
        self._position += len(part)
        return (part,)

    async def _write(self, call: Invocation, handle: int, data: bytes) -> None:
        self.use(call, handle)
        if not self.storage:
            raise CommandError(Quality.BadInvalidState, "the file is open for reading")
        end = self._position + len(data)
        if end > SIZE_LIMIT:
            self.close()  # so that what came before cannot be committed as if it were whole
            raise CommandError(Quality.BadOutOfRange, f"a data set has at most {SIZE_LIMIT} bytes")
        self.data[self._position : end] = data
        self._position = end
        self._size.set(len(self.data))

    async def _get_position(self, call: Invocation, handle: int) -> tuple[int]:
        self.use(call, handle)
        return (self._position,)

    async def _set_position(self, call: Invocation, handle: int, position: int) -> None:
        self.use(call, handle)
        self._position = min(position, len(self.data))

    async def _close(self, call: Invocation, handle: int) -> None:
        self.use(call, handle)
        self.close()


class State(Temporary):
    """A FileTransferStateMachineType: how a transfer that outlasts its call is going."""

    def __init__(self, owner: Temporaries, device: Device, session: Session, state: str) -> None:
        self._state = Cell(state)
        self.ended = False
        super().__init__(owner, device, session, ua.ObjectIds.FileTransferStateMachineType)
        self.busy = True

    def _bindings(self) -> Bindings:
        def state_id(name: str) -> ua.NodeId:
            return standard(getattr(ua.ObjectIds, f"FileTransferStateMachineType_{name}"))

        return {
            "CurrentState": Variable(self._state),
            "CurrentState.Id": Variable(Derived([self._state], state_id)),
            "Reset": Method(self._reset),
        }

    def end(self, state: str) -> None:
        self.busy, self.ended = False, True
        self._state.set(state)
        self.touch()

    async def _reset(self, call: Invocation) -> None:
        if call.session is not self.session:
            raise CommandError(Quality.BadUserAccessDenied, "another session began this transfer")
        if self._state.value != "Error":
            raise CommandError(Quality.BadInvalidState, "the transfer has not failed")
        self.end("Idle")
