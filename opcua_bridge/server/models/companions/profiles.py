"""The companion specifications' profiles, for the Server object's ServerProfileArray."""

from collections.abc import Iterable

from opcua_bridge.model import Device
from opcua_bridge.model.kinds import datasets

_ROOT = "http://opcfoundation.org/UA-Profile"
_BY_VIEW = {
    "machine": (
        # OPC 40077, 19
        "PlasticsRubber/IMM2MES/Server/Basic",
        "PlasticsRubber/IMM2MES/Server/Jobs",
        # OPC 40001-1, 19.2
        "Machinery/Server/MachineIdentification",
        "Machinery/Server/State",
    ),
    "hot_runner": ("PlasticsRubber/HotRunner/Server/Basic",),  # OPC 40082-2, 19
}
_DATA_SETS = "PlasticsRubber/IMM2MES/Server/ProductionDatasetManagement"


def profiles(views: Iterable[tuple[Device, str]]) -> list[str]:
    """Those of which the plant has an instance. Each device comes with the kind of its view."""
    found: set[str] = set()
    for device, kind in views:
        found.update(_BY_VIEW.get(kind, ()))
        if kind == "machine" and datasets.GET.of(device):
            found.add(_DATA_SETS)
    return [f"{_ROOT}/{name}" for name in sorted(found)]
