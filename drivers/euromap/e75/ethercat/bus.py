"""An EtherCAT segment through pysoem.

pysoem raises nothing when a slave vanishes: the inputs just keep their old bytes. So a cycle counts
only with the exact working counter. That counter stays good when a slave falls out of OP, so the
states are read as well. An amplifier that is gone is dropped while the others go on. To take one
in, the segment is set up anew with a new Master, which is the only sure way.

The counter also stays good when a slave's firmware hangs. So each mailbox is used at least once a
second, and an amplifier that leaves it unanswered gives no samples until it answers again.

The calls that keep the GIL (states, emergencies) run in the cycle's thread, just after a cycle.
SDOs release it, and run in the other thread.
"""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import pysoem

from euromap.e75.address import EthercatAddress
from euromap.e75.bus import Bus, Post
from euromap.e75.ethercat import interface, namespace
from euromap.e75.ethercat.frames import FMMU, INIT, OP, PRE_OP, SAFE_OP, STATE, Register
from euromap.e75.ethercat.mailbox import Mailbox
from euromap.e75.ethercat.outputs import write_output
from euromap.e75.ethercat.retries import Retries
from euromap.e75.ethercat.station import (
    Change,
    Stalled,
    Station,
    await_state,
    check_state,
    status_text,
)
from euromap.e75.messages import Request, Setup
from euromap.e75.values import decode_text
from euromap.errors import EuromapError, LinkDown, NoAnswer, Unsupported

# In microseconds. With SOEM's own, a late frame corrupts the mapping silently under load.
_TIMEOUTS = {"ret": 100_000, "safe": 200_000, "eeprom": 200_000, "tx_mailbox": 200_000}
_FRAME_TIMEOUT = 25_000
_IMAGE_LIMIT = 4096  # pysoem's buffer, which it does not check
_FMMUS = 4
_CHORE_SECONDS = 0.05
_PROBE_SECONDS = 1.0
_BAD_CYCLES = 3
_QUICK_PROBE_SECONDS = 0.1
_HUNG = "its firmware has stopped answering, though its EtherCAT chip has not; switch it off and on"


def _name(slave: Any) -> str:
    try:
        return decode_text(slave.name.encode())
    except UnicodeDecodeError as error:
        return decode_text(error.object)


class EthercatBus(Bus):
    def __init__(self, address: EthercatAddress, setup: Setup, post: Post) -> None:
        super().__init__(setup, post)
        if address.namespace:
            try:
                namespace.enter(address.namespace)
            except OSError as error:
                raise LinkDown(
                    f"cannot enter the network namespace {address.namespace}: {error.strerror}"
                ) from None
        pysoem.settings.always_release_gil = True
        for name, microseconds in _TIMEOUTS.items():
            setattr(pysoem.settings.timeouts, name, microseconds)
        self._interface = address.interface
        self._master: Any = None
        self._lock = threading.Lock()
        """Held for each use of a mailbox, and while the Master is replaced."""
        self._mailboxes: dict[int, Mailbox] = {}
        self._stations: dict[int, Station] = {}
        self._retries = {position: Retries() for position in setup.writable}
        self._set_up_at = self._good_at = self._chore_at = self._probe_at = 0.0
        self._chores = self._bad_cycles = 0
        self._probed: int | None = None

    @property
    def _expected(self) -> int:
        """The working counter. SOEM's own figure misses slaves that share a byte."""
        return sum(station.weight for station in self._stations.values())

    def open(self) -> tuple[str, ...]:
        self._set_up()
        return tuple(map(_name, self._master.slaves))

    def close(self) -> None:
        if self._master and self._lock.acquire(timeout=self.setup.timeout):
            self._master.state = INIT
            self._master.write_state()
            self._release()
            self._lock.release()

    def _release(self) -> None:
        for station in self._stations.values():
            station.gone = True
            station.finish("the segment was set up anew")
        self._stations, self._mailboxes = {}, {}
        # Closing one twice, or one that is not open, closes some other file.
        master, self._master = self._master, None
        if master:
            master.close()

    def _set_up(self) -> None:
        self.flush()
        # SOEM never gives up on a slave that vanishes within a segmented SDO.
        if not self._lock.acquire(timeout=3 * self.setup.timeout):
            raise LinkDown("the segment failed in the middle of an SDO")
        try:
            self._release()
            self._enumerate()
            if self.setup.writable:
                self._start_amplifiers()
        finally:
            self._lock.release()
        self._set_up_at = self._good_at = self._probe_at = time.monotonic()
        self._probed = None

    def _enumerate(self) -> None:
        """Every slave goes to PRE-OP, and no further unless it becomes a station."""
        interface.check(self._interface)
        if not interface.count_slaves(self._interface, self.setup.timeout):
            raise interface.empty(self._interface)
        master = pysoem.Master()
        try:
            master.open(self._interface)
        except ConnectionError:
            raise LinkDown(f"cannot open the interface {self._interface}") from None
        self._master = master
        self._set_sdo_timeout(self.setup.timeout)
        if master.config_init() <= 0:
            raise interface.empty(self._interface)
        master.manual_state_change = 1
        wanted = self.setup.writable
        slaves = [slave for n, slave in enumerate(master.slaves, 1) if n in wanted or not wanted]
        await_state(slaves, PRE_OP, self.report)
        for position, slave in enumerate(master.slaves, 1):
            self._mailboxes[position] = Mailbox(self, slave, position)

    def _set_sdo_timeout(self, seconds: float) -> None:
        self._master.sdo_read_timeout = self._master.sdo_write_timeout = round(seconds * 1e6)

    def _start_amplifiers(self) -> None:
        slaves = self._master.slaves
        causes: dict[int, str] = {}
        for position in self.setup.writable:
            if position > len(slaves):
                causes[position] = (
                    f"there is no slave at position {position}: the segment ends after "
                    f"{len(slaves)}; check the address, the cable and the power"
                )
                continue
            with self._blame(position, causes):
                slave = slaves[position - 1]
                check_state(slave, PRE_OP)
                station = Station(self, slave, self._mailboxes[position], position)
                self._stations[position] = station
                station.prepare()
            self.report()
        if self._running():
            self._map()
        for station in self._running():
            with self._blame(station.position, causes):
                station.start()
        await_state([station.slave for station in self._running()], SAFE_OP, self.report)
        for station in self._running():
            with self._blame(station.position, causes):
                check_state(station.slave, SAFE_OP)
        if not self._stations:
            raise LinkDown("; ".join(causes.values()))
        running = {station.position for station in self._running()}
        for position, slave in enumerate(slaves, 1):
            if position not in running:
                self._exclude(slave)
        for position, cause in causes.items():
            self.lost(position, cause)
        for station in self._stations.values():
            station.announce()

    def _running(self) -> list[Station]:
        return [station for station in self._stations.values() if station.runs]

    @contextmanager
    def _blame(self, position: int, causes: dict[int, str]) -> Iterator[None]:
        """A slave that fails here stays in PRE-OP if its mailbox works, and is lost if not."""
        try:
            yield
        except EuromapError as error:
            name = _name(self._master.slaves[position - 1])
            cause = f"the slave at position {position} ({name}): {error}"
            self._retries[position].fail(
                for_good=isinstance(error, Unsupported), stalled=isinstance(error, Stalled)
            )
            if position in self._stations and not isinstance(error, NoAnswer):
                self._stations[position].keep_in_pre_op(cause)
            else:
                self._stations.pop(position, None)
                causes[position] = cause

    def _map(self) -> None:
        # Another slave's faults are not our concern, and each station checks its own sizes.
        with suppress(pysoem.ConfigMapError):
            self._master.config_map()
        size = sum(len(slave.input) + len(slave.output) for slave in self._master.slaves)
        if size > _IMAGE_LIMIT:
            raise LinkDown(f"the segment has {size} bytes of process data; {_IMAGE_LIMIT} fit")

    def _exclude(self, slave: Any) -> None:
        """Without FMMUs it gets no outputs, and adds nothing to the working counter."""
        with suppress(pysoem.WkcError):
            slave._fpwr(Register.FMMU, bytes(_FMMUS * FMMU.size), _TIMEOUTS["safe"])

    def exchange(self, number: int) -> None:
        stations = self._stations.values()
        offered = [(station, station.change) for station in stations if station.change]
        for station, change in offered:
            station.offer(change)
        expected, counter = self._expected, 0
        if expected:
            self._master.send_processdata()
            counter = self._master.receive_processdata(_FRAME_TIMEOUT)
        now = time.monotonic()
        good = counter == expected
        if not good and counter >= 0:
            good = self._inputs_are_complete(expected - counter)
        if good:
            self._good_at = now
            for station in stations:
                if not station.hung:
                    self.take(station.position, number, station.sample())
            if offered:
                self._confirm(offered)
            elif now >= self._chore_at:
                self._chore_at = now + _CHORE_SECONDS
                self._do_chore()
        self._bad_cycles = 0 if good else self._bad_cycles + 1
        # A pause of this process alone is no fault of the segment.
        failing = self._bad_cycles >= _BAD_CYCLES and now - self._good_at > self.setup.timeout
        if failing:
            self._recover(counter)
        elif len(self._running()) < len(self.setup.writable):
            self._look_for_missing(now)

    def _inputs_are_complete(self, shortfall: int) -> bool:
        """Many slaves switch their outputs on only in OP, and do not count them until then."""
        before = len(self._stations)
        self._check_states(complete=False)
        idle = sum(bool(each.outputs.size) and each.state != OP for each in self._running())
        return len(self._stations) == before and shortfall in range(2, 2 * idle + 1, 2)

    def _recover(self, counter: int) -> None:
        for position in self._stations:
            self.counters[position].timeouts += 1
        if self._good_at == self._set_up_at and counter >= 0:
            raise LinkDown(f"the working counter is {counter}, and should be {self._expected}")
        self._set_up()

    def _confirm(self, offered: list[tuple[Station, Change]]) -> None:
        """An output is acknowledged by a good working counter, if the slave is still in OP."""
        were_in_op = [(station, change) for station, change in offered if station.state == OP]
        if self._check_states(complete=True):
            for station, change in were_in_op:
                if station.change is change and station.state == OP:
                    station.finish()

    def _do_chore(self) -> None:
        """One at a time, so that it fits between two cycles."""
        self._chores += 1
        if self._chores % 2:
            self._check_states(complete=True)
            self._check_firmware()
        elif self._lock.acquire(blocking=False):
            try:
                stations = list(self._stations.values())
                stations[self._chores // 2 % len(stations)].mailbox.collect()
            finally:
                self._lock.release()

    def _check_firmware(self) -> None:
        # Timeouts pass one after the other, so of several hung slaves the last is asked late.
        held_up = any(station.mailbox.timeouts for station in self._stations.values())
        for station in self._stations.values():
            mailbox = station.mailbox
            if not station.hung and (mailbox.hung or (held_up and mailbox.unheard)):
                station.hung = True
                self.lost(station.position, _HUNG)
            elif station.hung and not (mailbox.timeouts or mailbox.unheard):
                station.announce()

    def _check_states(self, *, complete: bool) -> bool:
        """Whether every station told its state. `complete`: all took part in the last cycle."""
        self._master.read_state()
        told = True
        for station in list(self._stations.values()):
            state = station.slave.state & STATE
            if state in ((SAFE_OP, OP) if station.runs else (PRE_OP, SAFE_OP)):
                station.steer()
            elif not state and (complete if station.weight else not station.mailbox.timeouts):
                told = False
            else:
                self._drop(station, state)
        return told

    def _drop(self, station: Station, state: int) -> None:
        cause = "it no longer answers; check its cable and its power"
        if state:
            cause = f"it was reset, or left SAFE-OP: {status_text(station.slave)}"
        station.gone = True
        station.finish(cause)
        del self._stations[station.position]
        if not self._stations:
            raise LinkDown(f"the slave at position {station.position}: {cause}")
        self._retries[station.position].fail()
        self._exclude(station.slave)
        self.lost(station.position, cause)

    def _look_for_missing(self, now: float) -> None:
        """Setting up interrupts the others, so it is done only when it promises something."""
        count, self._probed = self._probed, None
        if count:
            running = {station.position for station in self._running()}
            missing = self.setup.writable.keys() - running
            for position in missing:
                if position > count:
                    self._retries[position] = Retries()
            if any(
                p <= count and self._retries[p].is_due(others_run=bool(running)) for p in missing
            ):
                self._set_up()
        elif now - self._probe_at > _PROBE_SECONDS:
            self._probe_at = now
            # Opening and closing a packet socket takes many cycles.
            threading.Thread(target=self._probe, daemon=True).start()

    def _probe(self) -> None:
        self._probed = interface.count_slaves(self._interface, _PROBE_SECONDS)

    def watch(self) -> None:
        with self._lock:
            for station in list(self._stations.values()):
                if station.mailbox.needs_probe:
                    self._probe_firmware(station)

    def _probe_firmware(self, station: Station) -> None:
        """One that is silent already must not hold up the others. A late reply counts too."""
        if station.mailbox.timeouts:
            self._set_sdo_timeout(min(_QUICK_PROBE_SECONDS, self.setup.timeout))
        try:
            station.mailbox.probe()
        except NoAnswer:
            self.counters[station.position].timeouts += 1
        finally:
            self._set_sdo_timeout(self.setup.timeout)

    def serve(self, request: Request) -> bytes:
        key = (request.index, request.sub)
        with self._mailbox(request.address) as mailbox:
            self.check_request(request)
            station = self._stations.get(request.address)
            if request.data is None:
                return mailbox.read(*key)
            if station is None or station.hung:
                raise LinkDown(f"the amplifier at position {request.address} is offline")
            try:
                mailbox.settle()
            except EuromapError as error:
                raise LinkDown(f"{error}; nothing was sent") from None
            # In OP the next cycle would undo an SDO to an output.
            if station.wanted != OP or key not in station.outputs:
                self.check_request(request)
                mailbox.write(*key, request.data)
                return b""

        def read_back() -> bytes:
            with self._mailbox(request.address) as mailbox:
                return mailbox.read(*key)

        write_output(station, request, request.data, read_back, self.setup.timeout)
        return b""

    @contextmanager
    def _mailbox(self, position: int) -> Iterator[Mailbox]:
        with self._lock:
            if position not in self._mailboxes:
                raise LinkDown(f"there is no slave at position {position}")
            yield self._mailboxes[position]
