import pytest

from opcua_bridge.store.history import recorder
from tests.store.history.support import Clock, Recording


@pytest.fixture
def clock(monkeypatch):
    clock = Clock()
    monkeypatch.setattr(recorder, "time", clock)
    return clock


@pytest.fixture
async def start(tmp_path, clock):
    """Each call is a start of the bridge. The run before gets no last write, as if killed."""
    runs = []

    async def start(plant=None, **config):
        if runs:
            await runs.pop().history.close()
        runs.append(Recording(tmp_path, clock, plant, **config))
        await runs[0].flush()
        return runs[0]

    yield start
    for run in runs:
        await run.history.close()
