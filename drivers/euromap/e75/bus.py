"""What the worker process needs of a bus. Everything here blocks."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable

from euromap.counters import Counters
from euromap.e75 import objects
from euromap.e75.aborts import SdoAbort
from euromap.e75.messages import Batch, Lost, Ready, Request, Setup, Tapped
from euromap.e75.objects import EDITIONS, Edition, Key
from euromap.e75.pdo import Layout
from euromap.e75.values import decode_number
from euromap.errors import BadFrame, Busy

Post = Callable[[object], None]
Read = Callable[[int, int], bytes]


class Bus(ABC):
    """One thread opens, exchanges and closes; another serves requests meanwhile."""

    def __init__(self, setup: Setup, post: Post) -> None:
        self.setup = setup
        self.post = post
        self.counters: dict[int, Counters] = defaultdict(Counters)
        self._taken: dict[int, tuple[list[int], list[bytes]]] = {}

    @abstractmethod
    def open(self) -> tuple[str, ...]:
        """Call `ready` or `lost` for each device, and name all on the bus. Raises LinkDown."""

    @abstractmethod
    def exchange(self, number: int) -> None:
        """Run one cycle, and `take` each image that is fresh. Raises LinkDown."""

    @abstractmethod
    def serve(self, request: Request) -> bytes:
        """Read or write one object."""

    @abstractmethod
    def close(self) -> None:
        """Open or not."""

    def take(self, address: int, number: int, image: bytes) -> None:
        if address not in self._taken:
            self._taken[address] = ([], [])
        numbers, images = self._taken[address]
        numbers.append(number)
        images.append(image)

    def flush(self) -> None:
        taken, self._taken = self._taken, {}
        for address, (numbers, images) in taken.items():
            self.post(Batch(address, numbers, b"".join(images)))

    def ready(self, address: int, inputs: Layout) -> None:
        self.flush()
        self.post(Ready(address, inputs))

    def lost(self, address: int, cause: str) -> None:
        self.flush()
        self.post(Lost(address, cause))

    def tap(self, sent: bool, data: bytes) -> None:
        self.post(Tapped(sent, data))


def check_time(request: Request) -> None:
    if not request.remaining():
        raise Busy("the bus stayed busy; nothing was sent")


def try_number(read: Read, key: Key) -> int | SdoAbort | BadFrame:
    try:
        return decode_number(read(*key), signed=key[0] == objects.VALUE.index)
    except (SdoAbort, BadFrame) as error:
        return error


def find_edition(read: Read) -> Edition:
    words = {year: try_number(read, edition.status.key(1)) for year, edition in EDITIONS.items()}
    return EDITIONS[objects.edition_of(words)]


def present_outputs(read: Read, layout: Layout) -> bytes:
    """The outputs that change nothing: what the device has now. Raises SdoAbort."""

    def present(key: Key) -> int:
        return 0 if key[0] in objects.TRIGGERS else int.from_bytes(read(*key), layout.order)

    return layout.pack(present)
