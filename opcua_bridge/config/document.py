"""A YAML file, as people save it, turned into plain data that remembers its lines.

Every scalar stays text: YAML's own guesses (`08`, `no`, `1:30`) are wrong too often, and the
model knows what each key needs.
"""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import yaml

from opcua_bridge.model.text import printable

SIZE_LIMIT = 1024 * 1024
DEPTH_LIMIT = 20
VALUE_LIMIT = 200_000
"""Values in a file, counting those that each alias repeats, and each 64 characters of a text."""
TEXT_LIMIT = 4096
MISTAKES_SHOWN = 100

Location = tuple[str | int, ...]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NULLS = ("", "~", "null", "Null", "NULL")


@dataclass(frozen=True)
class Mistake:
    file: Path
    line: int
    location: Location
    cause: str

    def __str__(self) -> str:
        key = "".join(f"[{at}]" if isinstance(at, int) else f".{at}" for at in self.location)
        parts = (f"{self.file}:{self.line}", key.removeprefix("."), self.cause)
        return printable(": ".join(filter(None, parts)))


class ConfigError(ValueError):
    def __init__(self, *mistakes: Mistake) -> None:
        if len(mistakes) > MISTAKES_SHOWN:
            cause = f"more mistakes follow; only the first {MISTAKES_SHOWN} are shown"
            rest = replace(mistakes[MISTAKES_SHOWN], location=(), cause=cause)
            mistakes = (*mistakes[:MISTAKES_SHOWN], rest)
        super().__init__("\n".join(map(str, mistakes)))
        self.mistakes = mistakes


@dataclass
class Document:
    file: Path
    data: Any = None
    lines: dict[Location, int] = field(default_factory=dict)
    mistakes: list[Mistake] = field(default_factory=list)
    """Those that did not stop the reading."""
    warnings: list[Mistake] = field(default_factory=list)

    def mistake(self, location: Location, cause: str) -> Mistake:
        """At the line of `location`, or of its nearest parent in the file."""
        parents = (location[:length] for length in range(len(location), 0, -1))
        line = next((self.lines[at] for at in parents if at in self.lines), 1)
        return Mistake(self.file, line, location, cause)


def read_document(path: Path) -> Document:
    """Raises ConfigError for a file that cannot be read to its end."""
    document = Document(path)
    text, tabbed = _untab(_read_text(document))
    stop = None
    try:
        _Builder(document, text).build()
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        cause = f"not YAML: {error.problem}"
        if error.context and error.context_mark:
            cause += f" ({error.context}, from line {error.context_mark.line + 1})"
        stop = Mistake(path, mark.line + 1 if mark else 1, (), cause)
    except UnicodeDecodeError:  # in a tag's % escapes
        line = max(document.lines.values(), default=1)
        stop = Mistake(path, line, (), "not YAML: a tag is not valid text")
    except ConfigError as error:
        (stop,) = error.mistakes
    keys = {line: location for location, line in reversed(document.lines.items())}
    document.mistakes += [
        Mistake(path, line, keys.get(line, ()), "a tab indents this line; YAML needs spaces")
        for line in tabbed
    ]
    if stop:
        raise ConfigError(*document.mistakes, stop)
    return document


def _read_text(document: Document) -> str:
    path = document.file

    def refuse(cause: str, line: int = 1) -> ConfigError:
        return ConfigError(Mistake(path, line, (), cause))

    try:
        with path.open("rb") as file:
            raw = file.read(SIZE_LIMIT + 1)
    except OSError as error:
        raise refuse(f"cannot read the file: {error.strerror}") from None
    if len(raw) > SIZE_LIMIT:
        raise refuse(f"the file is larger than {SIZE_LIMIT} bytes")
    encodings = [name for mark, name in _MARKS if raw.startswith(mark)][:1]
    if not encodings and b"\0" in raw[:2]:
        encodings = ["utf-16-be" if raw[0] == 0 else "utf-16-le"]
    if not encodings and re.search(rb"[\xc2\xc3][\x80-\xbf]", raw):
        encodings = ["utf-8"]  # read as Windows-1252, a stray byte would garble every accent
    for encoding in encodings or ["utf-8", "cp1252"]:
        try:
            text = raw.decode(encoding)
            break
        except UnicodeDecodeError as error:
            line = raw.count(b"\n", 0, error.start) + 1
    else:
        raise refuse("this is not text in UTF-8, UTF-16 or Windows-1252 alone", line)
    if encoding == "cp1252":
        cause = "the file is not UTF-8, so it was read as Windows-1252; save it as UTF-8"
        document.warnings.append(Mistake(path, line, (), cause))
    # A DOS end-of-file mark, and the no-break spaces of text pasted from a page.
    text = re.sub(r"\r\n?", "\n", text).rstrip("\x1a").replace("\xa0", " ")
    text = re.sub(r"^```\w* *$", "", text, flags=re.MULTILINE)  # the code fence of a README
    if control := yaml.reader.Reader.NON_PRINTABLE.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise refuse(f"the control character {control[0]!a} is not allowed", line)
    return text


def _untab(text: str) -> tuple[str, list[int]]:
    """The text without tabs, which PyYAML refuses, and the lines that one indents.

    Those lines get the indentation of the line before, one level more after a key that opens a
    block, so that the rest of the file can be checked in the same run. Where only tabs indent,
    each is a level.
    """
    lines, tabbed, indent = text.split("\n"), [], ""
    only_tabs = not re.search(r"^\t* [ \t]*[^#\s]", text, re.MULTILINE)
    for index, line in enumerate(lines):
        content = line.lstrip(" \t")
        if content and not content.startswith("#"):
            if "\t" in line.removesuffix(content):
                tabbed.append(index + 1)
                lines[index] = line if only_tabs else indent + content
            else:
                indent = line.removesuffix(content)
            if content.partition("#")[0].rstrip().endswith(":"):
                indent += "  "
            indent = indent[: 8 * DEPTH_LIMIT]
    return "\n".join(lines).replace("\t", " "), tabbed


def _line(event: Any) -> int:
    line: int = event.start_mark.line + 1
    return line


class _Builder:
    """Works from the parser's events, so that it stops at a limit and never recurses past it."""

    def __init__(self, document: Document, text: str) -> None:
        self.document = document
        loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
        self.events: Iterator[Any] = yaml.parse(text, loader)
        self.anchors: dict[str, tuple[Any, int, int]] = {}
        """Each one's data, its number of values and its depth."""
        self.values = 0
        self.deepest = 0

    def build(self) -> None:
        for event in self.events:
            if isinstance(event, yaml.NodeEvent):
                data = self.node(event, ())
                if data is not None and self.document.data is not None:
                    raise self.stop(event, (), "a second document (after ---) is not allowed")
                if data is not None:
                    self.document.data = data

    def stop(self, event: Any, location: Location, cause: str) -> ConfigError:
        mistake = Mistake(self.document.file, _line(event), location[:8], cause)
        return ConfigError(mistake)

    def grow(self, event: Any, location: Location, values: int, depth: int) -> None:
        self.values += values
        self.deepest = max(self.deepest, len(location) + depth)
        if self.values > VALUE_LIMIT:
            raise self.stop(event, location, f"more than {VALUE_LIMIT} values, aliases counted")
        if self.deepest > DEPTH_LIMIT:
            raise self.stop(event, location, f"nested deeper than {DEPTH_LIMIT} levels")

    def text(self, event: Any, location: Location) -> str:
        text: str = event.value
        if len(text) > TEXT_LIMIT:
            raise self.stop(event, location, f"a text has at most {TEXT_LIMIT} characters")
        self.grow(event, location, len(text) // 64, 0)
        return text

    def node(self, event: Any, location: Location) -> Any:
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise self.stop(event, location, f"no complete &{event.anchor} stands before this")
            data, values, depth = self.anchors[event.anchor]
            self.grow(event, location, values, depth)
            return data
        before, outer, self.deepest = self.values, self.deepest, 0
        self.grow(event, location, 1, 0)
        if event.tag not in (None, "tag:yaml.org,2002:str"):
            raise self.stop(event, location, f"tags such as {event.tag} are not supported")
        if isinstance(event, yaml.ScalarEvent):
            data = None if not event.style and event.value in _NULLS else self.text(event, location)
        elif isinstance(event, yaml.SequenceStartEvent):
            data = self.sequence(location)
        else:
            data = self.mapping(location)
        if event.anchor:
            self.anchors[event.anchor] = (data, self.values - before, self.deepest - len(location))
        self.deepest = max(self.deepest, outer)
        return data

    def sequence(self, location: Location) -> list[Any]:
        items: list[Any] = []
        while not isinstance(event := next(self.events), yaml.SequenceEndEvent):
            here = (*location, len(items))
            self.document.lines[here] = _line(event)
            items.append(self.node(event, here))
        return items

    def mapping(self, location: Location) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                raise self.stop(event, location, "a key must be a plain name")
            key, line = self.text(event, location), _line(event)
            here = (*location, key)
            first = self.document.lines.setdefault(here, line)
            value = self.node(next(self.events), here)
            if key == "<<":
                for source in value if isinstance(value, list) else [value]:
                    if not isinstance(source, dict):
                        raise self.stop(event, here, "only mappings can be merged")
                    for name, each in source.items():
                        merged.setdefault(name, each)
            elif key in own:
                cause = f"this name is used twice, first on line {first}"
                self.document.mistakes.append(Mistake(self.document.file, line, here, cause))
            else:
                own[key] = value
        return merged | own
