import pytest

from opcua_bridge.uplink import service
from tests.uplink.support import mosquitto


@pytest.fixture(autouse=True)
def quick_retries(monkeypatch):
    monkeypatch.setattr(service, "RETRY_SECONDS", (0.05,))


@pytest.fixture
async def broker(tmp_path):
    async with mosquitto(tmp_path) as broker:
        yield broker
