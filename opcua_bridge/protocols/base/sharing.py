"""Warnings about links that lead to the same port."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from urllib.parse import urlsplit

_LOOPBACK = {"localhost": "127.0.0.1"}


def _destination(url: str) -> object:
    """The same for two spellings of one place."""
    if url.startswith("/"):
        return Path(url).resolve()  # /dev/serial/by-id/... is a symbolic link
    try:
        parts = urlsplit(url)
        host, port = (parts.hostname or "").rstrip("."), parts.port
    except ValueError:
        return url
    return parts.scheme, _LOOPBACK.get(host, host), port, parts.path.strip("/"), parts.query


def shared_urls(urls: Mapping[str, str]) -> Iterator[tuple[str, str]]:
    """Takes each link's URL. Yields each link that shares it with one before, and the warning."""
    first: dict[object, str] = {}
    for name, url in urls.items():
        try:
            other = first.setdefault(_destination(url), name)
        except (OSError, RuntimeError):  # a loop of symbolic links, which opening it will report
            continue
        if other != name:
            cause = (
                f"the links {other} and {name} both lead to {url}. Most ports serve one connection"
                " at a time, so they may disconnect each other; put the devices on one link"
            )
            yield name, cause
