"""The nodes of namespace 0, from the generated code that fills asyncua's own address space."""

from typing import Protocol

from asyncua import ua


class Collector(Protocol):
    def add_nodes(self, items: list[ua.AddNodesItem]) -> None: ...

    def add_references(self, items: list[ua.AddReferencesItem]) -> None: ...


def generate(collector: Collector) -> None:
    from asyncua.server.standard_address_space import standard_address_space_services as generated

    generated.create_standard_address_space_Services(collector)
