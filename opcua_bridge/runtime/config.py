"""The whole config file: the bridge's own sections, and each link by its protocol."""

from collections.abc import Iterator, Mapping
from functools import cache, reduce
from operator import or_
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, create_model

from opcua_bridge.config.base import ConfigPath, Name, Section
from opcua_bridge.config.cells import CellConfig, ShotsConfig, cell_mistakes
from opcua_bridge.config.document import Location
from opcua_bridge.config.history import HistoryConfig
from opcua_bridge.config.reader import read_model
from opcua_bridge.config.server import ServerConfig
from opcua_bridge.config.uplink import UplinkConfig
from opcua_bridge.config.web import WebConfig
from opcua_bridge.model.plant import PLANT_NAME
from opcua_bridge.protocols import PACKAGES, load, protocol_name
from opcua_bridge.protocols.base.config import LinkConfig
from opcua_bridge.protocols.base.sharing import shared_urls


class Config(Section):
    server: ServerConfig = ServerConfig()
    state: ConfigPath = Field(Path("state"), validate_default=True)
    certificates: ConfigPath = Field(Path("certificates"), validate_default=True)
    companions: bool = True
    command_tags: bool = False
    history: HistoryConfig = HistoryConfig()
    web: WebConfig | None = None
    uplink: UplinkConfig | None = None
    shots: ShotsConfig = ShotsConfig()
    links: Mapping[Name, LinkConfig] = {}
    cells: Mapping[Name, CellConfig] = {}

    def devices_with_command_tags(self) -> list[str]:
        return [
            name
            for link in self.links.values()
            for name, device in link.devices.items()
            if (self.command_tags if device.command_tags is None else device.command_tags)
        ] + (list(self.cells) if self.command_tags else [])


def load_config(path: Path) -> Config:
    """Raises ConfigError with every mistake in the file. `collect_warnings` gets the warnings."""
    return read_model(path, _model_for, _clashes, _with_each_protocol, _warnings)


def _warnings(raw: Any) -> Iterator[tuple[Location, str]]:
    """What is valid, but is probably not what the user wants."""
    urls = {name: str(link.get("url")) for name, link in _mappings(raw, "links")}
    for name, cause in shared_urls(urls):
        yield ("links", name, "url"), cause


def _protocol(link: dict[str, Any]) -> str:
    return protocol_name(str(link.get("protocol")))


def _model_for(raw: Any) -> type[Config]:
    """Only the protocols that the file names are imported."""
    named = {_protocol(link) for _, link in _mappings(raw, "links")}
    return _model_with(tuple(sorted(named) if named and named <= PACKAGES.keys() else PACKAGES))


@cache
def _model_with(protocols: tuple[str, ...]) -> type[Config]:
    def spell_protocol(link: Any) -> Any:
        named = isinstance(link, dict) and isinstance(link.get("protocol"), str)
        return link | {"protocol": _protocol(link)} if named else link

    configs: list[Any] = [load(name).config for name in protocols]
    link: Any = Annotated[
        reduce(or_, configs), Field(discriminator="protocol"), BeforeValidator(spell_protocol)
    ]
    return create_model("Config", __base__=Config, links=(Mapping[Name, link], {}))


def _with_each_protocol(raw: Any) -> Iterator[Any]:
    """For links without a valid protocol: the file as it would be with each of them in turn."""
    unknown = {
        key: link for key, link in _mappings(raw, "links") if _protocol(link) not in PACKAGES
    }
    for protocol in PACKAGES if unknown else ():
        links = {key: link | {"protocol": protocol} for key, link in unknown.items()}
        yield raw | {"links": raw["links"] | links}


def _mappings(parent: Any, key: str) -> Iterator[tuple[str, dict[str, Any]]]:
    children = parent.get(key) if isinstance(parent, dict) else None
    if isinstance(children, dict):
        yield from ((name, child) for name, child in children.items() if isinstance(child, dict))


def _clashes_of_previous_names(raw: Any) -> Iterator[tuple[Location, str]]:
    devices = [
        (key, *each) for key, link in _mappings(raw, "links") for each in _mappings(link, "devices")
    ]
    in_use, heirs = {PLANT_NAME, *(str(name) for _, name, _ in devices)}, dict[str, str]()
    for link_name, name, device in devices:
        here, given = (
            ("links", link_name, "devices", name, "previous_names"),
            device.get("previous_names"),
        )
        for old in map(str, given if isinstance(given, list) else ()):
            if old in in_use:
                yield here, f"the name {old} is still in use, so what is stored under it must stay"
            elif heirs.setdefault(old, name) != name:
                yield here, f"{heirs[old]} has the previous name {old} too"


def _clashes(raw: Any) -> Iterator[tuple[Location, str]]:
    """Looks at the raw data, so that a mistake elsewhere does not hide these."""
    names: dict[str, str] = {}
    ports: dict[str, str] = {}
    yield from _clashes_of_previous_names(raw)
    for link_name, link in _mappings(raw, "links"):
        url, protocol = str(link.get("url")), _protocol(link)
        exclusive = (load(protocol).config if protocol in PACKAGES else LinkConfig).exclusive_urls
        if url.startswith(exclusive) and ports.setdefault(url, link_name) != link_name:
            cause = f"the link {ports[url]} has this url too; put the devices on one link"
            yield ("links", link_name, "url"), cause
        addresses: dict[float, str] = {}
        for name, device in _mappings(link, "devices"):
            here = ("links", link_name, "devices", name)
            if name == PLANT_NAME:
                yield here, "this name is taken by the folder of all devices"
            if names.setdefault(name, link_name) != link_name:
                yield here, f"the link {names[name]} has a device of this name too"
            try:
                address = float(device["address"])
            except (KeyError, TypeError, ValueError):
                continue
            if addresses.setdefault(address, name) != name:
                yield (*here, "address"), f"{addresses[address]} has the address {address:g} too"
    yield from cell_mistakes(dict(_mappings(raw, "cells")), set(names), PLANT_NAME)
