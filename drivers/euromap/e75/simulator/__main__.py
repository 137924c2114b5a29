"""The simulator's process. `Simulator` starts it, and it ends with its parent."""

import select
from contextlib import suppress
from typing import Any

from euromap.e75.address import Address, EthercatAddress, PowerlinkAddress
from euromap.e75.objects import ByteOrder
from euromap.e75.pipe import Parent
from euromap.e75.simulator.device import Device, Model, SimulatedAmplifier, Terminal
from euromap.e75.simulator.rig import Rig
from euromap.e75.simulator.terminals import DigitalTerminal, TemperatureInput
from euromap.errors import EuromapError, Unsupported


def _make_device(model: Model | Terminal | None, serial: int, order: ByteOrder) -> Device:
    if model is None:
        return Device(serial)
    if isinstance(model, Terminal):
        return DigitalTerminal(model, serial)
    if model.values == "own":
        return TemperatureInput(model, serial)
    return SimulatedAmplifier(model, serial, order)


def _build(address: Address, models: list[Model | Terminal | None], order: ByteOrder) -> Rig:
    devices = [_make_device(model, serial, order) for serial, model in enumerate(models, 1)]
    if isinstance(address, EthercatAddress):
        from euromap.e75.ethercat.segment import Segment

        return Segment(address, devices)
    if isinstance(address, PowerlinkAddress):
        from euromap.e75.powerlink.node import Node

        return Node(address, devices[0])
    from euromap.e75.varan.client import Client

    assert isinstance(devices[0], SimulatedAmplifier)
    return Client(address, devices[0])


def _obey(rig: Rig, action: str, *arguments: object) -> object:
    if not hasattr(rig, action):
        return Unsupported(f"this bus has no {action}")
    try:
        return getattr(rig, action)(*arguments)
    except (EuromapError, OSError, IndexError) as error:
        return error


def main() -> None:
    parent = Parent()
    message: Any = parent.receive()
    try:
        rig = _build(*message)
    except OSError as error:
        parent.send(error)
        return
    parent.send(rig.url)
    while True:
        ports = [rig.port.fileno()] if rig.port else []
        readable, _, _ = select.select([parent.input, *ports], [], [], rig.interval)
        if parent.input in readable:
            message = parent.receive()
            parent.send(_obey(rig, *message))
        else:
            rig.serve()


if __name__ == "__main__":
    with suppress(EOFError):
        main()
