import pytest

from opcua_bridge.protocols import PACKAGES


@pytest.fixture
def toy_protocol(monkeypatch):
    """The one line that a new protocol adds."""
    monkeypatch.setitem(PACKAGES, "toy", "tests.protocols.toy")
