"""`~` and environment variables in the config's paths and URLs."""

import os
import re
from pathlib import Path
from typing import Any

from opcua_bridge.config.document import Document, Location

_VARIABLE = re.compile(r"\$(?:\{([A-Za-z_]\w*)(?::-([^{}]*))?\}|([A-Za-z_]\w*)|\{)", re.ASCII)


def expand(text: str, directory: Path) -> str:
    """Replace `${NAME}`, `${NAME:-default}`, `$NAME` and a leading `~`. Raises ValueError.

    Release 0.1.0 took them as names, so a path that exists as it is written stays as it is.
    """
    if not (text.startswith("~") or _VARIABLE.search(text)):
        return text
    if os.path.lexists(directory / re.sub(r"^\w+://(?=/)", "", text)):
        return text
    text = _VARIABLE.sub(_value, text)
    if text.startswith("~"):  # also in a variable, where systemd and Docker leave it as it is
        home, slash, rest = text.partition("/")
        try:
            text = f"{Path(home).expanduser()}{slash}{rest}"
        except RuntimeError:
            raise ValueError(f"{home} is not the home directory of a known user") from None
    return text


def _value(match: re.Match[str]) -> str:
    name = match[1] or match[3]
    if not name:
        raise ValueError("write a variable as ${NAME} or ${NAME:-default}")
    value = os.environ.get(name) or match[2]
    if value is None:
        raise ValueError(f"the variable {name} is {'empty' if name in os.environ else 'not set'}")
    return value


def expand_urls(document: Document) -> set[Location]:
    """Expand each `url` in the document's data. Returns where that gave a mistake."""
    failed: set[Location] = set()

    def expanded(data: Any, location: Location) -> Any:
        if not isinstance(data, dict) or len(location) > 2:
            return data
        result = {key: expanded(value, (*location, key)) for key, value in data.items()}
        if isinstance(url := data.get("url"), str):
            try:
                result["url"] = expand(url, document.file.absolute().parent)
            except ValueError as error:
                failed.add((*location, "url"))
                document.mistakes.append(document.mistake((*location, "url"), str(error)))
        return result

    document.data = expanded(document.data, ())
    return failed
