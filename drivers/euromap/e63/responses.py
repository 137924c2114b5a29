"""A machine's answers to session requests (clause 2.6.2.2) and to jobs (clause 2.7.1.2.3).

The files are read while the machine writes them, so an entry counts only when it is whole.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

from euromap.e63.errors import PRESENTATION, SESSION, MachineError, machine_error
from euromap.e63.syntax import as_text, is_string, words

_VERDICTS = ("PROCESSED", "ERROR")
_STAMP = re.compile(r"(?:^| )\d{8} \d\d:\d\d:\d\d$")
_CODE = re.compile(r"\d{1,8}", re.ASCII)


class Answer(NamedTuple):
    to: str
    """The request's id or the command's number. Empty if the machine gave none."""
    error: MachineError | None


def _entries(text: str) -> Iterator[list[str]]:
    """The standard's own examples lack the semicolon, so a time or a line end will do too."""
    entry: list[str] = []
    for word in words(text):
        answered = any(verdict in entry[:3] for verdict in _VERDICTS)
        if word == ";" or (word == "COMMAND" and answered):
            yield entry
            entry = []
        if word != ";":
            entry.append(word)
    closed = all(is_string(word) for word in entry[-1:] if word.startswith('"'))
    if closed and (text.endswith(("\r", "\n")) or _STAMP.search(" ".join(entry[-2:]))):
        yield entry


def _error(rest: list[str], usual_class: int) -> MachineError:
    codes: list[int] = []
    while rest and len(codes) < 2 and _CODE.fullmatch(rest[0]):
        codes.append(int(rest.pop(0)))
    # The example in 3.7.2 has no class.
    error_class, number = codes if len(codes) == 2 else (usual_class, codes[0] if codes else 32)
    text = as_text(_STAMP.sub("", " ".join(rest)))
    return machine_error(error_class, number, " ".join(text.split())[:255])


def _answers(text: str, usual_class: int) -> Iterator[Answer]:
    for entry in _entries(text):
        for index, word in enumerate(entry[:3]):
            if word in _VERDICTS:
                to = entry[index - 1].strip("?") if index else ""
                error = _error(entry[index + 1 :], usual_class) if word == "ERROR" else None
                yield Answer(to, error)
                break


def parse_session_response(text: str) -> list[Answer]:
    """The whole entries of a SESSnnnn.RSP."""
    return list(_answers(text, SESSION))


def parse_job_response(text: str) -> dict[int, MachineError | None]:
    """The result of each command so far, by its number. None is PROCESSED.

    An error that follows a command's PROCESSED replaces it.
    """
    results: dict[int, MachineError | None] = {}
    for to, error in _answers(text, PRESENTATION):
        if _CODE.fullmatch(to):
            results[int(to)] = results.get(int(to)) or error
    return results
