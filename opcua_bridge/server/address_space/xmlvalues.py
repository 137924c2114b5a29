"""NodeIds and values as a NodeSet writes them (OPC 10000-6, 5.3)."""

import base64
from collections.abc import Callable, Sequence
from datetime import datetime
from typing import Any
from xml.etree.ElementTree import Element

from asyncua import ua

from opcua_bridge.server.address_space.nodes import node_id


class Numbering:
    """Translates one file's namespace indices and aliases into the server's."""

    def __init__(self, namespaces: Sequence[str]) -> None:
        self._namespaces = namespaces
        self._indices = [0]
        self._ids: dict[str, ua.NodeId] = {}

    def add_namespace(self, uri: str) -> None:
        self._indices.append(self._namespaces.index(uri))

    def add_alias(self, alias: str, text: str) -> None:
        self._ids[alias] = self.node_id(text)

    def index(self, text: str) -> int:
        return self._indices[int(text or 0)]

    def node_id(self, text: str) -> ua.NodeId:
        if text not in self._ids:
            given = ua.NodeId.from_string(text.strip())
            self._ids[text] = node_id(given.Identifier, self._indices[given.NamespaceIndex])
        return self._ids[text]


def _tag(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _text(element: Element, path: str) -> str:
    return element.findtext("/".join(f"{{*}}{name}" for name in path.split("/"))) or ""


def _localized(element: Element, path: str) -> ua.LocalizedText:
    return ua.LocalizedText(_text(element, f"{path}/Text") or None)


def _structure(element: Element, numbering: Numbering) -> Any:
    """None for the rest, which only fill an instance declaration with zeros."""
    body = element.find("{*}Body/*")
    if body is None:
        return None
    description = _localized(body, "Description")
    match _tag(body):
        case "Argument":
            return ua.Argument(
                _text(body, "Name"),
                numbering.node_id(_text(body, "DataType/Identifier")),
                int(_text(body, "ValueRank")),
                [int(size.text or 0) for size in body.iterfind("{*}ArrayDimensions/*")],
                description,
            )
        case "EnumValueType":
            name = _localized(body, "DisplayName")
            return ua.EnumValueType(int(_text(body, "Value")), name, description)
        case "EUInformation":
            uri, unit = _text(body, "NamespaceUri"), int(_text(body, "UnitId"))
            return ua.EUInformation(uri, unit, _localized(body, "DisplayName"), description)
    return None


_PLAIN: dict[str, Callable[[str], Any]] = {
    "Boolean": lambda text: text.strip() == "true",
    "Double": float,
    "String": str,
    "ByteString": base64.b64decode,
    "DateTime": datetime.fromisoformat,
}


def _scalar(element: Element, numbering: Numbering) -> Any:
    match _tag(element):
        case "ExtensionObject":
            return _structure(element, numbering)
        case "LocalizedText":
            return ua.LocalizedText(_text(element, "Text"), _text(element, "Locale") or None)
        case "NodeId":
            return numbering.node_id(_text(element, "Identifier") or "i=0")
        case "QualifiedName":
            index = numbering.index(_text(element, "NamespaceIndex"))
            return ua.QualifiedName(_text(element, "Name"), index)
        case tag:
            return _PLAIN.get(tag, int)(element.text or "")


def parse_value(element: Element, numbering: Numbering) -> ua.Variant:
    tag = _tag(element)
    array = tag.startswith("ListOf")
    items = [_scalar(item, numbering) for item in (element if array else [element])]
    if any(item is None for item in items):
        return ua.Variant()
    return ua.Variant(items if array else items[0], ua.VariantType[tag.removeprefix("ListOf")])
