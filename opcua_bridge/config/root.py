"""The whole file."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from opcua_bridge.config.base import ConfigPath, Name, Section
from opcua_bridge.config.e15 import E15Link
from opcua_bridge.config.e17 import E17Link
from opcua_bridge.config.e75 import E75Link
from opcua_bridge.config.history import HistoryConfig
from opcua_bridge.config.reader import Location, read_model
from opcua_bridge.config.server import ServerConfig
from opcua_bridge.config.uplink import UplinkConfig
from opcua_bridge.config.web import WebConfig

# ns=2;s=Plant is the folder of all devices.
_RESERVED_NAME = "Plant"


def protocol_name(text: str) -> str:
    """`EUROMAP 17` and `euromap-17` are `euromap17`."""
    return re.sub(r"[\s_-]", "", text).lower()


def _spell_protocol(link: Any) -> Any:
    if isinstance(link, dict) and isinstance(link.get("protocol"), str):
        return link | {"protocol": protocol_name(link["protocol"])}
    return link


AnyLink = Annotated[
    E15Link | E17Link | E75Link, Field(discriminator="protocol"), BeforeValidator(_spell_protocol)
]


class Config(Section):
    server: ServerConfig = ServerConfig()
    state: ConfigPath = Field(Path("state"), validate_default=True)
    certificates: ConfigPath = Field(Path("certificates"), validate_default=True)
    companions: bool = True
    history: HistoryConfig = HistoryConfig()
    web: WebConfig | None = None
    uplink: UplinkConfig | None = None
    links: Mapping[Name, AnyLink] = {}


def load_config(path: Path) -> Config:
    """Raises ConfigError with every mistake in the file."""
    return read_model(path, Config, _clashes, _with_protocols)


def _with_protocols(raw: Any) -> Any:
    """A link is checked by its protocol. Where that is wrong, its url and keys suggest one."""
    guessed = {}
    for name, link in _mappings(raw, "links"):
        if protocol_name(str(link.get("protocol"))) not in ("euromap15", "euromap17", "euromap75"):
            if str(link.get("url")).startswith(("ethercat:", "powerlink:", "varan:")):
                guessed[name] = link | {"protocol": "euromap75"}
            elif "framing" in link or "15" in str(link.get("protocol")):
                guessed[name] = link | {"protocol": "euromap15"}
            else:
                guessed[name] = link | {"protocol": "euromap17"}
    return raw | {"links": raw["links"] | guessed} if guessed else raw


def _mappings(parent: Any, key: str) -> Iterator[tuple[str, dict[str, Any]]]:
    children = parent.get(key) if isinstance(parent, dict) else None
    if isinstance(children, dict):
        yield from ((name, child) for name, child in children.items() if isinstance(child, dict))


def _clashes(raw: Any) -> Iterator[tuple[Location, str]]:
    """Looks at the raw data, so that a mistake elsewhere does not hide these."""
    names: dict[str, str] = {}
    ports: dict[str, str] = {}
    for link_name, link in _mappings(raw, "links"):
        url = str(link.get("url"))
        if url.startswith(("/", "ethercat:")) and ports.setdefault(url, link_name) != link_name:
            cause = f"the link {ports[url]} has this url too; put the devices on one link"
            yield ("links", link_name, "url"), cause
        addresses: dict[float, str] = {}
        for name, device in _mappings(link, "devices"):
            here = ("links", link_name, "devices", name)
            if name == _RESERVED_NAME:
                yield here, "this name is taken by the folder of all devices"
            if names.setdefault(name, link_name) != link_name:
                yield here, f"the link {names[name]} has a device of this name too"
            try:
                address = float(device["address"])
            except (KeyError, TypeError, ValueError):
                continue
            if addresses.setdefault(address, name) != name:
                yield (*here, "address"), f"{addresses[address]} has the address {address:g} too"
