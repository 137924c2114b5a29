import pytest

from tests.protocols.euromap63.rig import running_rig
from tests.support.clock import virtual_time


@pytest.fixture
async def rig(tmp_path, caplog):
    with virtual_time():
        async with running_rig(tmp_path) as rig:
            yield rig
    assert not [record for record in caplog.get_records("call") if record.exc_info]
