"""Whether the limits of the server and of the process admit the configured plant."""

import asyncio
import resource
from collections.abc import Iterator
from contextlib import suppress

from opcua_bridge.runtime.config import Config

_OWN_FILES = 100
"""The stores, the listeners and the console's connections."""
_FILES_PER_LINK = {"tcp://": 1, "tcp-listen://": 2}
_FILES_PER_OTHER_LINK = 5
"""A serial port comes with two pipes."""
_MOST_VARIABLES = 2000
"""Of one device, in practice. With fewer devices than the limit allows for, nothing is counted."""


def allow_many_files() -> None:
    """Most systems start a process with a limit of 1,024, which it may raise up to the hard one."""
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(OSError, ValueError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))


def _files_of(url: str) -> int:
    known = (files for scheme, files in _FILES_PER_LINK.items() if url.startswith(scheme))
    return next(known, _FILES_PER_OTHER_LINK)


def file_warnings(config: Config) -> Iterator[str]:
    links = sum(_files_of(link.url) for link in config.links.values())
    needed = links + config.server.limits.connections + _OWN_FILES
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if hard != resource.RLIM_INFINITY and hard < needed:
        yield (
            f"the links and clients need up to {needed} open files, but this process may have"
            f" {hard}; raise `LimitNOFILE` (systemd), `--ulimit nofile` (Docker) or `ulimit -Hn`"
        )


def item_warnings(config: Config) -> Iterator[str]:
    """It builds the plant, with what was discovered so far. Call it outside the event loop."""
    limit = config.server.limits.monitored_items
    if sum(len(link.devices) for link in config.links.values()) * _MOST_VARIABLES <= limit:
        return
    from opcua_bridge.runtime.known_plant import count_variables  # slow to import

    with suppress(OSError):  # the state may belong to another user
        if (variables := asyncio.run(count_variables(config))) > limit:
            yield (
                f"the plant has about {variables} variables, but clients may monitor {limit} in"
                " all; to subscribe to every one, raise `server.limits.monitored_items`"
            )
