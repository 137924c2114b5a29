"""Simulated devices on a bus, and what can be done to them from outside."""

import socket
from abc import ABC, abstractmethod

from euromap.e75.simulator.device import Device, SimulatedAmplifier


class Rig(ABC):
    url: str
    port: socket.socket | None = None
    """`serve` is called when this has a frame, and without one at each `interval`."""
    interval: float | None = None

    def __init__(self, devices: list[Device]) -> None:
        self.devices = devices
        self.reachable = len(devices)

    @abstractmethod
    def serve(self) -> None: ...

    def reach(self, count: int) -> None:
        self.reachable = min(count, len(self.devices))

    def power_cycle(self, position: int) -> None:
        self.devices[position - 1].power_on()

    def hang(self, position: int, hung: bool) -> None:
        """Only an EtherCAT chip answers without its firmware."""
        self.reach(0 if hung else len(self.devices))

    def swap(self, position: int, serial: int) -> None:
        self.devices[position - 1].set_serial_number(serial)
        self.power_cycle(position)

    def force(self, position: int, index: int, sub: int, value: bytes | int | None) -> None:
        forced = self.devices[position - 1].forced
        forced.pop((index, sub), None)
        if value is not None:
            forced[index, sub] = value

    def delay(self, position: int, index: int, sub: int, seconds: float) -> None:
        self.devices[position - 1].delays[index, sub] = seconds

    def shoot(self, position: int, start: float, seconds: float, strength: float) -> None:
        device = self.devices[position - 1]
        if not isinstance(device, SimulatedAmplifier):
            raise IndexError(f"the device at position {position} is no amplifier")
        device.shoot(start, seconds, strength)

    def read(self, position: int, index: int, sub: int) -> bytes:
        return self.devices[position - 1].read(index, sub)

    def write(self, position: int, index: int, sub: int, data: bytes) -> None:
        self.devices[position - 1].write(index, sub, data)

    def changes(self, position: int) -> list[tuple[int, int, bytes]]:
        return list(self.devices[position - 1].changes)
