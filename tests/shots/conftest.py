import pytest

from tests.support import clock


@pytest.fixture
async def virtual_clock(monkeypatch):
    # Loopback hands bytes over at once, so no jump needs to wait for them.
    monkeypatch.setattr(clock, "KERNEL_SECONDS", 0)
    with clock.virtual_time():
        yield
