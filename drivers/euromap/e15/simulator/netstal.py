"""The simulator's answers to Netstal's own telegrams, chapters 8 to 10."""

from euromap.e15 import telegrams as t
from euromap.e15.fields import STANDARD_SIZE, Number
from euromap.e15.layout import Layout, Telegram
from euromap.e15.simulator import conversation
from euromap.e15.simulator.parameters import quality_names

_BLOCK = 36
_QUERY = 2
_NO_CHANGE = {field.name: 0 if isinstance(field, Number) else "" for field in t.CHANGE.fields}


def _quality(talk: conversation.Conversation, request: Telegram) -> conversation.Reply:
    machine, selection = talk.machine, request["selection"]
    if selection > 2:
        return conversation.ack(t.QUALITY_ACK, False)
    blocks = [b""]
    for name in quality_names(selection):
        hidden = not selection and not machine.count("C700") and name[0] != "C"  # 8.8
        line = f"{name}={0 if hidden else machine.show(name).strip()}\r\n".encode("cp1252")
        if len(blocks[-1] + line) > _BLOCK:
            blocks.append(b"")
        blocks[-1] += line
    talk.blocks = conversation.Blocks(
        "quality", bytearray().join(b.ljust(_BLOCK) for b in blocks), _BLOCK
    )
    return conversation.ack(t.QUALITY_ACK, True)


def _quality_block(talk: conversation.Conversation, request: Telegram) -> conversation.Reply:
    if talk.blocks is None or talk.blocks.kind != "quality":
        return conversation.OUT_OF_SEQUENCE
    number = request["block"]
    if data := bytes(talk.blocks.data[number * _BLOCK : (number + 1) * _BLOCK]):
        return conversation.reply(t.QUALITY_BLOCK, block=number, data=data)
    talk.blocks = None
    return conversation.reply(t.QUALITY_END, block=number)


def _register_log(talk: conversation.Conversation, request: Telegram) -> conversation.Reply:
    machine = talk.machine
    if request["logging"] > _QUERY or request["size"] > 1000:
        return conversation.BAD_PARAMETER
    accepted = talk.hold("log")
    if accepted:
        machine.log_size = request["size"] or machine.log_size
        if request["logging"] != _QUERY:
            machine.logging = bool(request["logging"])
    logging = int(machine.logging)
    return conversation.reply(
        t.LOG_ACK, accepted=int(accepted), logging=logging, size=machine.log_size
    )


def _change(talk: conversation.Conversation, request: Telegram) -> conversation.Reply:
    log = talk.machine.change_log
    if talk.machine.holders.get("log") is not talk:
        return conversation.OUT_OF_SEQUENCE
    if log and log[0]["id"] == request["last_id"]:
        log.popleft()
    return conversation.reply(t.CHANGE, **(log[0] | {"remaining": len(log)} if log else _NO_CHANGE))


def _encoding(talk: conversation.Conversation, request: Telegram) -> conversation.Reply:
    if request["encoding"] > _QUERY:
        return conversation.BAD_PARAMETER
    if request["encoding"] != _QUERY:
        talk.machine.encoding = "cp1252" if request["encoding"] else "ascii"
    return conversation.reply(t.ENCODING, encoding=int(talk.machine.encoding == "cp1252"))


def _sizes(talk: conversation.Conversation, request: Telegram) -> conversation.Reply:
    sizes = {}
    for name, wanted in request.values.items():
        if _QUERY < wanted <= STANDARD_SIZE:
            return conversation.BAD_PARAMETER
        special = {0: STANDARD_SIZE, 1: talk.largest, _QUERY: getattr(talk.dialect, name)}
        sizes[name] = special.get(wanted, min(wanted, talk.largest))
    talk.resize(**sizes)
    return conversation.reply(t.SIZES, **sizes)


def _activate(talk: conversation.Conversation, request: Telegram) -> conversation.Reply:
    if talk.machine.licence not in (None, request["licence"]):
        return conversation.BAD_PARAMETER
    talk.machine.licence = None
    return conversation.reply(t.ACTIVATION, accepted=1, error=0, expires="--.--.----")


HANDLERS: dict[Layout | str, conversation.Handler] = {
    t.ASK_QUALITY: _quality,
    t.ASK_QUALITY_BLOCK: _quality_block,
    t.REGISTER_LOG: _register_log,
    t.ASK_CHANGE: _change,
    t.SET_ENCODING: _encoding,
    t.REGISTER_DATA_SETS: lambda talk, _: conversation.ack(t.DATA_SETS_ACK, talk.hold("data sets")),
    t.SET_SIZES: _sizes,
    t.ACTIVATE: _activate,
}
