"""What the worker process needs of a bus. Everything here blocks."""

from abc import ABC, abstractmethod
from collections import Counter, defaultdict
from collections.abc import Callable
from copy import copy

from euromap.counters import Counters
from euromap.e75 import objects
from euromap.e75.aborts import SdoAbort
from euromap.e75.messages import Batch, Lost, Ready, Request, Setup, Tapped, Tick
from euromap.e75.objects import EDITIONS, Edition, Key
from euromap.e75.pdo import Layout
from euromap.e75.serial_number import read_serial_number
from euromap.e75.values import decode_number
from euromap.errors import BadFrame, Busy

Post = Callable[[object], None]
Read = Callable[[int, int], bytes]

NOT_THE_PINNED_DEVICE = "its serial number is not the one in the config"


class Bus(ABC):
    """One thread opens, exchanges and closes; another serves requests meanwhile."""

    def __init__(self, setup: Setup, post: Post) -> None:
        self.setup = setup
        self.post = post
        self.counters: dict[int, Counters] = defaultdict(Counters)
        self._connections: Counter[int] = Counter()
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

    def watch(self) -> None:  # noqa: B027 (only some buses need it)
        """Check that the devices are alive. The thread of the requests calls it between them."""

    def check_request(self, request: Request) -> None:
        """Call it just before a request is sent. Raises Busy if it must not be."""
        if request.connection not in (None, self._connections[request.address]):
            raise reconnected()
        if not request.remaining():
            raise Busy("the bus stayed busy; nothing was sent")

    def is_the_pinned_device(self, address: int, read: Read) -> bool:
        pinned = self.setup.serial_numbers.get(address)
        return pinned is None or read_serial_number(read, self.setup.order) == pinned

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

    def report(self) -> None:
        """Send the samples and the counters. It also tells the parent that we have not hung."""
        self.flush()
        self.post(Tick({address: copy(counts) for address, counts in self.counters.copy().items()}))

    def ready(self, address: int, inputs: Layout) -> None:
        self.flush()
        self._connections[address] += 1
        self.post(Ready(address, inputs))

    def lost(self, address: int, cause: str) -> None:
        self.flush()
        self.post(Lost(address, cause))

    def tap(self, sent: bool, data: bytes) -> None:
        self.post(Tapped(sent, data))


def reconnected() -> Busy:
    return Busy("the device was connected anew, and may be another one; nothing was sent")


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
