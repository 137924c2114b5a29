"""The simulator's answers to Parts 1 and 2. Clauses are those of Netstal's manual."""

from datetime import UTC, datetime

from euromap.e15 import telegrams as t
from euromap.e15.layout import Layout, Telegram
from euromap.e15.simulator.conversation import Conversation, Handler, Reply, ack, reply
from euromap.e15.simulator.machine import HOST, INTERRUPTED, PREPARING, PRODUCING, WAITING_FOR_START

_JOB = {"job_number": "C312", "part_number": "C313", "data_set_number": "C315"}
_SET_UP = 1
_AUTOMATIC_PALLETS = 2


def _question(talk: Conversation, _: Telegram) -> Reply:
    machine = talk.machine
    request = next(iter(talk.pending), 0)
    if request:
        del talk.pending[request]
    elif machine.wishes and not talk.blocks and machine.holders.get("data sets", talk) is talk:
        talk.finish(False)
        talk.wish = machine.wishes.popleft()
        variables = talk.wish[0] in ("send", "fetch")
        request = (t.ASK_SPECIFICATION if variables else machine.layouts["ask_transfer"]).number
    talk.requested = request
    return reply(t.ANSWER, request=request)


def _identify(talk: Conversation, _: Telegram) -> Reply:
    code, text = talk.machine.manufacturer, talk.machine.machine_code
    return reply(t.IDENTIFICATION, version=13, manufacturer=code, machine_code=text)


def _give_up(talk: Conversation, _: Telegram) -> Reply:
    talk.finish(False)
    return ack(t.TRANSFER_ACK, True)


def _load_job(talk: Conversation, job: Telegram) -> Reply:
    machine = talk.machine
    accepted = machine.status != PRODUCING and machine.mode != _SET_UP and machine.count("C330")
    if accepted:  # 4.2
        for field, name in _JOB.items():
            machine.set(name, job[field], HOST)
        machine.begin_job()
    return ack(t.JOB_ACK, accepted)


def _job(talk: Conversation, _: Telegram) -> Reply:
    return reply(t.JOB, **{field: talk.machine.show(name) for field, name in _JOB.items()})


def _load_target(talk: Conversation, target: Telegram) -> Reply:
    machine, lots, size = talk.machine, target["lots"], target["parts_per_lot"]
    pallets = machine.count("C310") == _AUTOMATIC_PALLETS
    accepted = machine.count("C330") and (pallets or lots == 1) and 0 < lots * size < 10**9
    if accepted:  # 4.4
        machine.set("C306", size, HOST)
        machine.set("C302", lots * size, HOST)
        if machine.status != PRODUCING:
            machine.change_status(WAITING_FOR_START)
    return ack(t.TARGET_ACK, accepted)


def _target(talk: Conversation, _: Telegram) -> Reply:
    count = talk.machine.count
    if count("C310") == _AUTOMATIC_PALLETS:  # 4.5
        lots = count("C302") // max(count("C306"), 1)
        return reply(t.TARGET, lots=lots, parts_per_lot=count("C306"))
    return reply(t.TARGET, lots=1, parts_per_lot=count("C302"))


def _counters(talk: Conversation, _: Telegram) -> Reply:
    count = talk.machine.count
    pallets = count("C310") == _AUTOMATIC_PALLETS  # 4.6
    return reply(
        t.COUNTERS,
        finished_lots=count("C317") - 1 if pallets else 0,
        parts_in_lot=count("C316" if pallets else "C324"),
        reject_parts=count("C1003") % 10**6,
        cycle_time=round(talk.machine.cycle_time * 100) % 10**6,
        cavities=count("C303"),
    )


def _control(talk: Conversation, control: Telegram) -> Reply:
    machine = talk.machine
    match control["command"]:
        case 0 | 3:
            machine.stop_at_cycle_end()
        case 1 if not machine.netstal:  # 7.1
            machine.start()
        case 2:  # this machine's start-up list ends in production
            machine.start()
        case _:
            return ack(t.CONTROL_ACK, False)
    return ack(t.CONTROL_ACK, True)


def _production(talk: Conversation, _: Telegram) -> Reply:
    machine = talk.machine
    reason = machine.reason if machine.status in (PREPARING, INTERRUPTED) else None  # 4.8
    return reply(t.PRODUCTION, status=machine.status, reason=reason)


def _set_clock(talk: Conversation, clock: Telegram) -> Reply:
    parts = (clock[name] for name in ("month", "day", "hour", "minute", "second"))
    try:
        shown = datetime(2000 + clock["year"], *parts).replace(tzinfo=UTC)  # noqa: DTZ001
    except ValueError:
        return ack(t.CLOCK_ACK, False)
    talk.machine.clock_offset = shown - datetime.now(UTC)
    return ack(t.CLOCK_ACK, True)


def _preset(talk: Conversation, counters: Telegram) -> Reply:
    machine = talk.machine
    if not machine.netstal:  # 7.2
        names = ("finished_lots", "parts_in_lot", "reject_parts")
        machine.preset(*(counters.values.get(name, 0) for name in names))
    return ack(t.PRESET_ACK, not machine.netstal)


HANDLERS: dict[Layout | str, Handler] = {
    t.QUESTION: _question,
    t.IDENTIFY: _identify,
    t.REPORT_SEQUENCE: _give_up,
    t.REPORT_CONTENTS: _give_up,
    t.REPORT_UNKNOWN: _give_up,
    t.CANCEL: _give_up,
    t.LOAD_JOB: _load_job,
    t.ASK_JOB: _job,
    t.LOAD_TARGET: _load_target,
    t.ASK_TARGET: _target,
    t.ASK_COUNTERS: _counters,
    t.CONTROL: _control,
    t.ASK_PRODUCTION: _production,
    t.ASK_MODE: lambda talk, _: reply(t.MODE, mode=talk.machine.mode),
    t.ASK_ALARMS: lambda talk, _: reply(t.ALARMS, alarms=talk.machine.alarms),
    t.ASK_OPERATOR: lambda talk, _: reply(t.OPERATOR, operator=talk.machine.show("C314")),
    t.SET_CLOCK: _set_clock,
    "preset_counters": _preset,
}
