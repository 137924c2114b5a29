"""What a host writes: session requests (clause 3.7) and jobs (clause 3.10).

The functions write strictly: quotes, commas, semicolons, CR LF and one parameter on each line.
`parse_commands` reads them back, for the simulator and for a job that was left running.
"""

import re
from collections.abc import Sequence
from typing import Literal

from euromap.e63.syntax import EOL, check_token, is_string, quote, words
from euromap.errors import TextNotEncodable

EventType = Literal["ALARMS", "CURRENT_ALARMS", "CHANGES"]
Mode = Literal["APPEND", "REWRITE", ""]
LONGEST_PERIOD = 86399
_ENDLESS = ("START IMMEDIATE", "STOP NEVER")


def _name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z]\w{0,15}", name, re.ASCII):
        raise TextNotEncodable(f"{name!r} is not a name of up to 16 letters and digits")
    return name


def _command(*lines: str) -> str:
    return EOL.join(lines) + ";" + EOL


def connect(request_id: str) -> str:
    return _command(f"{request_id} CONNECT")


def execute(request_id: str, job_file: str) -> str:
    return _command(f"{request_id} EXECUTE {quote(job_file)}")


def job(name: str, response_file: str) -> str:
    """The first command of each job file."""
    return _command(f"JOB {_name(name)} RESPONSE {quote(response_file)}")


def report(
    name: str, file: str, columns: Sequence[str], mode: Mode = "", every: int | None = None
) -> str:
    """A record `every` so many seconds, at each shot if that is 0, or once if it is None."""
    head = " ".join(filter(None, ("REPORT", _name(name), mode, quote(file))))
    cyclic = []
    if every:
        cyclic = [f"CYCLIC TIME {every // 3600:02}:{every // 60 % 60:02}:{every % 60:02}"]
    elif every == 0:
        cyclic = ["CYCLIC SHOT 1"]
    parameters = f",{EOL}".join(map(check_token, columns))
    return _command(head, *_ENDLESS, *cyclic, "PARAMETERS", parameters)


def event(name: str, kind: EventType, file: str, mode: Mode) -> str:
    head = " ".join(filter(None, ("EVENT", _name(name), kind, mode, quote(file))))
    return _command(head, *_ENDLESS)


def abort(kind: Literal["JOB", "REPORT", "EVENT"], name: str) -> str:
    """There is no ABORT ALL here: it would end the jobs of other hosts."""
    return _command(f"ABORT {kind} {_name(name)}")


def get(what: Literal["GETINFO", "GETID"], file: str) -> str:
    return _command(f"{what} {quote(file)}")


def set_(token: str, constant: str) -> str:
    """`constant` is a quoted string, or one word such as a number."""
    quoted = is_string(constant) and constant.isprintable()
    if not quoted and not re.fullmatch(r"[-+.A-Za-z0-9]{1,255}", constant):
        raise TextNotEncodable(f"{constant!r} is not a number, a word or a quoted text")
    return _command(f"SET {check_token(token)} {constant}")


def transfer(direction: Literal["UPLOAD", "DOWNLOAD"], file: str) -> str:
    return _command(f"{direction} {quote(file)} ACTIVE", "START IMMEDIATE")


def parse_commands(text: str) -> list[list[str]]:
    """The words of each command that has its semicolon, without the commas."""
    commands: list[list[str]] = [[]]
    for word in words(text):
        if word == ";":
            commands.append([])
        elif word != ",":
            commands[-1].append(word)
    return [command for command in commands[:-1] if command]


def report_columns(job_text: str) -> tuple[str, ...]:
    """The parameters of the job's REPORT. Empty if it has none."""
    for command in parse_commands(job_text):
        if command[0] == "REPORT" and "PARAMETERS" in command:
            return tuple(command[command.index("PARAMETERS") + 1 :])
    return ()
