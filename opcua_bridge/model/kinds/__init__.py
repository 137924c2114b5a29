"""The kinds of device. Their nodes are declared here once, for mirrors and outputs alike.

A mirror sets its device's `kind`, and adds those of the kind's nodes that its protocol can fill.
An output finds them through the same declarations, and so never knows a protocol or a maker.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from typing import TYPE_CHECKING, Any

from opcua_bridge.model.command import Access, Argument, Command, Run
from opcua_bridge.model.point import Point, PointSpec

if TYPE_CHECKING:
    from opcua_bridge.model.device import Device


class Kind(Enum):
    machine = "machine"
    temperature_controller = "temperature_controller"
    hot_runner = "hot_runner"
    amplifier = "amplifier"
    other = "other"
    cell = "cell"


@dataclass(frozen=True, eq=False)
class PointDeclaration:
    path: str
    spec: PointSpec

    @property
    def name(self) -> str:
        return self.path.rpartition(".")[2]

    def add(self, device: "Device", **options: Any) -> Point:
        """Give the device this point. The options are those of `Device.add_point`."""
        return device.add_point(self.path, self.spec, **options)

    def of(self, device: "Device") -> Point | None:
        return device.points.get(self.path)


@dataclass(frozen=True, eq=False)
class CommandDeclaration:
    path: str
    access: Access
    description: str
    inputs: tuple[Argument, ...] = ()
    outputs: tuple[Argument, ...] = ()
    access_for: Callable[..., Access] | None = None
    internal: bool = False
    """Only outputs run it, on a client's behalf. It has no node."""
    title: str = ""

    def add(self, device: "Device", run: Run, obstacle: Callable[[], str] = str) -> None:
        signature = self.access, self.inputs, self.outputs, self.description, self.access_for
        command = Command(device, self.path, run, *signature, title=self.title, obstacle=obstacle)
        device.offer(command, internal=self.internal)

    def of(self, device: "Device") -> Command | None:
        return (device.internal_commands if self.internal else device.commands).get(self.path)


def channel_folder(number: int) -> str:
    return f"Channels.{number:02}"


def channel_of(point: Point) -> int:
    """The number of the channel that a point is in, or 0."""
    folder, _, rest = point.path.partition(".")
    return int(rest.partition(".")[0]) if folder == "Channels" else 0
