"""What an amplifier says of itself: its error register, bus state, alarm block and emergencies."""

import logging
import time

from euromap.e75 import Amplifier, Cycles, Emergency, StateChanged, objects
from euromap.e75.amplifier import NO_CHANNELS
from opcua_bridge.model import Device, EventKind, LogOnce, Quality
from opcua_bridge.protocols.euromap75 import nodes
from opcua_bridge.protocols.euromap75.status import show

log = logging.getLogger(__name__)


class Health:
    def __init__(self, device: Device, amplifier: Amplifier, max_age: float) -> None:
        self._device = device
        self._amplifier = amplifier
        self._register = device.add_point(
            "Status.ErrorRegister", nodes.ERROR_REGISTER, max_age=max_age
        )
        self._register_bits = {
            bit: device.add_point(f"Status.ErrorRegister.{name}", nodes.bit(bit), max_age=max_age)
            for bit, name in objects.ERROR_BITS.items()
        }
        self._state_point = device.add_point("Status.BusState", nodes.BUS_STATE, max_age=max_age)
        self._alarm_block = {
            objects.ALARM_ANY: device.add_point("AlarmBlock.Any", nodes.ALARM_ANY, max_age=max_age),
            objects.ALARM_ALL: device.add_point("AlarmBlock.All", nodes.ALARM_ALL, max_age=max_age),
        }
        self._state: StateChanged | None = None
        self._log_once = LogOnce(log)

    async def poll(self) -> None:
        amplifier, asked = self._amplifier, time.time()
        self._show_register(await amplifier.number(objects.ERROR_REGISTER), asked)
        for item, point in self._alarm_block.items():
            if not amplifier.channels:  # in another profile the object means something else
                point.fail(Quality.BadNotFound)
                self._show_alarm(False)
            elif not amplifier.is_measuring:
                point.fail(Quality.BadDeviceFailure)
            elif not amplifier.is_cyclic(item):
                asked = time.time()
                state = await amplifier.number(item)
                show(point, state if isinstance(state, Exception) else bool(state), asked)
                if item == objects.ALARM_ANY and isinstance(state, int):
                    self._show_alarm(bool(state))

    def take(self, cycles: Cycles, at: float) -> None:
        # The worker reads the state beside the cycle, and reports each change.
        if self._state:
            self._state_point.set(self._state.state, at)
        for item, point in self._alarm_block.items():
            if states := cycles.column(item.key()):
                point.set(bool(states[-1]), at)
                if item == objects.ALARM_ANY:
                    self._show_alarm(any(states))

    def take_state(self, change: StateChanged) -> None:
        self._state = change
        if self._device.online:
            self.explain_state()

    def explain_state(self) -> None:
        """Say why the device is not in the state that we want, if it is not."""
        device, amplifier = self._device, self._amplifier
        cause = self._state.cause if self._state else ""
        if amplifier.channels and amplifier.is_measuring:
            device.clear_alarm("NoValues")
        else:
            cause = cause or NO_CHANNELS
            device.raise_alarm("NoValues", f"{device.name} gives no values: {cause}")
        if cause:
            device.report(cause)
            self._log_once(logging.WARNING, f"{device.name}: {cause}")

    def show_emergency(self, emergency: Emergency) -> None:
        what = f"emergency {emergency.code:04X}h" if emergency.code else "an error is over"
        self._device.emit(
            EventKind.Emergency,
            f"{self._device.name}: {what}",
            800 if emergency.code else 100,
            ErrorCode=emergency.code,
            ErrorRegister=emergency.register,
            Data=emergency.data,
        )

    def _show_register(self, register: int | Exception, at: float) -> None:
        nodes.show_word(self._register, self._register_bits, register, at)
        if register == 0:
            self._device.clear_alarm("DeviceError")
        elif isinstance(register, int):
            names = [name for bit, name in objects.ERROR_BITS.items() if register >> bit & 1]
            message = f"{self._device.name} has an error: {', '.join(names)} ({register:02X}h)"
            self._device.raise_alarm("DeviceError", message)

    def _show_alarm(self, on: bool) -> None:
        if on:
            self._device.raise_alarm("AlarmBlock", f"{self._device.name}: an amplifier alarm is on")
        else:
            self._device.clear_alarm("AlarmBlock")
