"""The standard models (EUROMAP 77 and 82, DI) beside the native tree."""

from typing import Annotated, Literal

from pydantic import Field

from opcua_bridge.config.base import Keyword, Section

Text = Annotated[str, Field(max_length=200)]
Rating = Annotated[float, Field(ge=0)]


class CompanionConfig(Section):
    """A device's `companion` key."""

    type: Annotated[Literal["auto", "tcd", "hot_runner", "device", "none"], Keyword] = "auto"

    # The nameplate, as far as the device does not tell it.
    manufacturer: Text | None = None
    model: Text | None = None
    serial_number: Text | None = None
    controller_name: Text | None = None
    hardware_revision: Text | None = None
    software_revision: Text | None = None
    device_revision: Text | None = None
    manual: Text | None = None
    machine_name: Text | None = None
    location: Text | None = None
    browse_name: Annotated[str, Field(min_length=1, max_length=200)] | None = None
    """Of the view, in place of the device's name. NodeIds keep the device's name."""
    product_instance_uri: Text | None = None

    # EUROMAP 77
    short_names: bool = False
    """Give the machine a short form of a job's or product's name that is too long for it."""
    cycle_events: Annotated[Literal["auto", "variables", "spc", "none"], Keyword] = "auto"
    boxes: bool | None = None
    """Whether NominalBoxParts becomes the lot size. None: unless the machine says it cannot."""

    # EUROMAP 82
    mapping_number: int | None = Field(None, ge=0, lt=2**32)
    max_temperature: int | None = Field(None, ge=-273, le=2000)
    heating_power: Rating | None = None
    connected_load: Rating | None = None
    nominal_flow_rate: Rating | None = None
