"""The simulator's answers to Parts 3, 4 and 5. Clauses are those of Netstal's manual."""

from collections.abc import Sequence

from euromap.e15 import telegrams as t
from euromap.e15.fields import HEAD, STANDARD_SIZE, Variable
from euromap.e15.layout import Layout, Telegram
from euromap.e15.simulator.conversation import (
    BAD_PARAMETER,
    OUT_OF_SEQUENCE,
    Blocks,
    Conversation,
    Handler,
    Reply,
    ack,
    reply,
)
from euromap.e15.simulator.machine import HOST, PRODUCING, Sampler
from euromap.e15.simulator.parameters import parameters
from euromap.e15.spc import Sampling
from euromap.e15.transfer import DATA_SET_LIMIT, block_size

_MANUAL, _AUTOMATIC = 2, 4


def _wanted_transfer(talk: Conversation, _: Telegram) -> Reply:
    layouts = talk.machine.layouts
    if talk.wish is None or talk.wish[0] not in layouts.codes:
        return OUT_OF_SEQUENCE
    operation, name = talk.wish
    return reply(layouts["wanted_transfer"], operation=layouts.codes[operation], name=name)


def _answer_transfer(talk: Conversation, answer: Telegram) -> Reply:
    if talk.wish is None:
        return OUT_OF_SEQUENCE
    talk.finish(answer["accepted"] == 1)
    return ack(talk.machine.layouts["block_ack"], True)


def _open(talk: Conversation, request: Telegram) -> Reply:
    machine, layouts = talk.machine, talk.machine.layouts
    if request["operation"] == layouts.codes["load"]:  # 4.13
        blocks = Blocks("load", bytearray(), 0)
        possible = machine.status != PRODUCING and (not talk.wish or machine.mode == _MANUAL)
    elif request["operation"] == layouts.codes["save"]:
        size = block_size(layouts["block"], talk.dialect)
        blocks = Blocks("save", bytearray(machine.settings()), size)
        possible = machine.mode in (_MANUAL, _AUTOMATIC)
    else:
        return BAD_PARAMETER
    if possible and talk.hold("transfer"):
        talk.blocks = blocks
        return ack(layouts["open_ack"], True)
    talk.finish(False)
    return ack(layouts["open_ack"], False)


def _index(talk: Conversation, kind: str, telegram: Telegram) -> int | None:
    """The block's place in the running transfer: the next one, or the last one again."""
    blocks, first = talk.blocks, talk.machine.layouts.codes["first_block"]
    if blocks is None or blocks.kind != kind:
        return None
    index: int = telegram.values.get("block", first + blocks.next) - first
    return index if index >= 0 and index in (blocks.next, blocks.next - 1) else None


def _block(talk: Conversation, request: Telegram) -> Reply:
    layouts, blocks, index = talk.machine.layouts, talk.blocks, _index(talk, "save", request)
    if blocks is None or index is None:
        return OUT_OF_SEQUENCE
    number, blocks.next = layouts.codes["first_block"] + index, index + 1
    if data := bytes(blocks.data[index * blocks.size : (index + 1) * blocks.size]):
        return reply(layouts["block"], block=number, data=data)
    talk.finish(True)
    return reply(layouts["last_block"], block=number)


def _load_block(talk: Conversation, block: Telegram) -> Reply:
    blocks, index = talk.blocks, _index(talk, "load", block)
    if blocks is None or index is None:
        return OUT_OF_SEQUENCE
    if len(blocks.data) > DATA_SET_LIMIT:
        talk.finish(False)
        return reply(t.CANCELLED)
    if index == blocks.next:
        blocks.data += block["data"]
        blocks.next += 1
    return ack(talk.machine.layouts["block_ack"], True)


def _close(talk: Conversation, end: Telegram) -> Reply:
    if talk.blocks is None or _index(talk, "load", end) != talk.blocks.next:
        return OUT_OF_SEQUENCE
    talk.machine.load_settings(bytes(talk.blocks.data))
    talk.finish(True)
    return ack(talk.machine.layouts["block_ack"], True)


def _reaches(name: str, indexed: bool) -> bool:
    return name in parameters() and (indexed or "." not in name)


def _records(talk: Conversation, layout: Layout, names: Sequence[str]) -> Reply:
    indexed = layout is t.INDEXED
    room, found = talk.dialect.variable_size - HEAD, []
    for name in names[: 5 if talk.dialect.variable_size == STANDARD_SIZE else None]:
        text = talk.machine.show(name) if _reaches(name, indexed) else None
        if text and parameters()[name].decimals is not None:
            if indexed or talk.machine.unpadded:  # as the examples of 5.3 have it
                text = text.strip()
            if talk.machine.decimal_comma:
                text = text.replace(".", ",")
        room -= (12 if indexed else 5) + 1 + len(text or " ")
        if room < 0:
            break
        found.append(Variable(name, text))
    return reply(layout, variables=found)


def _load_variables(talk: Conversation, load: Telegram) -> Reply:
    results = []
    for name, text in load["variables"]:
        if not _reaches(name, load.layout is t.LOAD_INDEXED):
            results.append(2)
            continue
        parameter = parameters()[name]
        value = parameter.parse(text) if text is not None and parameter.settable else None
        if value is not None:
            talk.machine.set(name, value, HOST)
        results.append(int(value is not None))
    if talk.wish and talk.wish[0] == "fetch":
        talk.finish(True)
    return reply(t.VARIABLES_ACK, accepted=1, results=results)


def _specification(talk: Conversation, _: Telegram) -> Reply:
    match talk.wish:
        case "send", names:
            return _records(talk, t.VARIABLES, names)
        case "fetch", names:
            return reply(t.WANTED_VARIABLES, names=names)
    return OUT_OF_SEQUENCE  # Part 4, 3.5


def _taken(talk: Conversation, answer: Telegram) -> Reply:
    if talk.wish is None:
        return OUT_OF_SEQUENCE
    talk.finish(answer["accepted"] == 1)
    return reply(t.VARIABLES_ACK, accepted=1, results=())


def _nothing(talk: Conversation) -> Reply:
    return ack(talk.machine.layouts["no_information"], False)


def _mode(talk: Conversation, request: Telegram) -> Reply:
    sampler, layouts = talk.machine.sampler, talk.machine.layouts
    if request.layout is layouts["set_mode"]:
        sampler.mode = {"polling": 1, "sampling": 3, "sample_size": 1, "interval": 0}
        sampler.mode |= request.values
    return _nothing(talk) if sampler.mode is None else reply(layouts["mode"], **sampler.mode)


def _group(talk: Conversation, request: Telegram) -> Reply:
    sampler, group = talk.machine.sampler, request.values.get("group", 1)
    if sampler.mode is None:  # 6.8
        return _nothing(talk)
    if "parameters" in request.values:
        sampler.groups[group] = request["parameters"]
    layout = talk.machine.layouts["parameters"]
    return reply(layout, group=group, parameters=sampler.groups.get(group, ()))


def _rest(talk: Conversation, cycles: int) -> None:
    sampler, codes = talk.machine.sampler, talk.machine.layouts.codes
    on_request = sampler.mode and sampler.mode["sampling"] == codes["sample_on_request"]
    sampler.cycles, sampler.wait = [], -1 if on_request else cycles


def _control_sampling(talk: Conversation, control: Telegram) -> Reply:
    machine, command = talk.machine, control["command"]
    accepted = command == Sampling.STOP or (command in list(Sampling) and machine.sampler.mode)
    if command == Sampling.STOP:  # 6.4
        machine.sampler = Sampler()
    elif accepted:
        machine.sampler.running = command != Sampling.SUSPEND
        _rest(talk, control["delay"])
    return ack(machine.layouts["sampling_ack"], accepted)


def _take_sample(talk: Conversation, _: Telegram) -> Reply:
    sampler = talk.machine.sampler
    accepted = sampler.running and sampler.wait < 0  # 6.5
    if accepted:
        sampler.wait = 0
    return ack(talk.machine.layouts["sample_ack"], accepted)


def _sample(talk: Conversation, request: Telegram) -> Reply:
    sampler, layouts = talk.machine.sampler, talk.machine.layouts
    if sampler.mode is None or not sampler.ready:
        return _nothing(talk)
    first = layouts.codes["first_cycle"]
    group, cycle = request.values.get("group", 1), request.values.get("cycle", first)
    if group not in sampler.groups or not 0 <= cycle - first < len(sampler.cycles):
        return BAD_PARAMETER
    measured = sampler.cycles[cycle - first]
    if request.values.get("last"):  # 6.6
        _rest(talk, sampler.mode["interval"])
    values = [measured.get(number, "######") for number in sampler.groups[group]]
    return reply(layouts["sample"], group=group, cycle=cycle, values=values)


HANDLERS: dict[Layout | str, Handler] = {
    "ask_transfer": _wanted_transfer,
    "answer_transfer": _answer_transfer,
    "open_transfer": _open,
    "ask_block": _block,
    "load_block": _load_block,
    "close_transfer": _close,
    t.ASK_SPECIFICATION: _specification,
    t.ASK_VARIABLES: lambda talk, request: _records(talk, t.VARIABLES, request["names"]),
    t.ASK_INDEXED: lambda talk, request: _records(talk, t.INDEXED, request["names"]),
    t.LOAD_VARIABLES: _load_variables,
    t.LOAD_INDEXED: _load_variables,
    t.TAKE_VARIABLES: _taken,
    "set_mode": _mode,
    "ask_mode": _mode,
    "select_parameters": _group,
    "ask_parameters": _group,
    t.CONTROL_SAMPLING: _control_sampling,
    "take_sample": _take_sample,
    "ask_sample": _sample,
}
