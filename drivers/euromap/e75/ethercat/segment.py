"""Software slaves in a row, at the far end of a veth pair in a network of their own."""

from contextlib import suppress

from euromap.e75.address import EthercatAddress
from euromap.e75.ethercat import frames, interface, namespace
from euromap.e75.ethercat.slave import Slave
from euromap.e75.simulator.device import Device
from euromap.e75.simulator.rig import Rig
from euromap.errors import BadFrame

_FAR_END = "slaves"
_SOURCE = 6
_WENT_THROUGH = 0x02
"""The first slave sets this bit in the source address."""


class Segment(Rig):
    def __init__(self, address: EthercatAddress, devices: list[Device]) -> None:
        super().__init__(devices)
        self._slaves = [Slave(device) for device in devices]
        self._interface = address.interface
        self.url = f"ethercat://{address.interface}?netns={namespace.create()}"
        self._connect()

    def _connect(self) -> None:
        namespace.add_veth(self._interface, _FAR_END)
        self.port = self._port = interface.packet_socket(_FAR_END)

    def serve(self) -> None:
        with suppress(OSError, BadFrame):
            frame = self._port.recv(2048)
            datagrams = frames.decode(frame)
            if self.reachable:
                for slave in self._slaves[: self.reachable]:
                    datagrams = [slave.pass_through(datagram) for datagram in datagrams]
                header = bytearray(frame[: frames.ETHERNET_HEADER])
                header[_SOURCE] |= _WENT_THROUGH
                self._port.send(frames.encode(bytes(header), datagrams))

    def power_cycle(self, position: int) -> None:
        super().power_cycle(position)
        self._slaves[position - 1].power_on()

    def hang(self, position: int, hung: bool) -> None:
        self._slaves[position - 1].hang(hung)

    def remake_interface(self) -> None:
        self._port.close()
        namespace.remove_veth(self._interface)
        self._connect()

    def trip_watchdog(self, position: int) -> None:
        self._slaves[position - 1].trip_watchdog()

    def send_emergency(self, position: int, code: int, register: int, data: bytes) -> None:
        self._slaves[position - 1].send_emergency(code, register, data)

    def states(self, position: int) -> tuple[str, str]:
        slave = self._slaves[position - 1]
        return frames.STATE_NAMES[slave.state], frames.STATE_NAMES[slave.highest_state]
