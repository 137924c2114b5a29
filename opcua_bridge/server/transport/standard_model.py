"""The nodes of namespace 0, from the generated code that fills asyncua's own address space."""


def generate(collector: object) -> None:
    """Hand them to the collector's `add_nodes` and `add_references`."""
    from asyncua.server.standard_address_space import standard_address_space_services as generated

    generated.create_standard_address_space_Services(collector)
