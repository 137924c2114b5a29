from contextlib import AsyncExitStack

import pytest

from tests.server.rig import serving


@pytest.fixture(scope="session")
def rig_directory(tmp_path_factory):
    return tmp_path_factory.mktemp("rig")


@pytest.fixture
async def make_rig(rig_directory):
    async with AsyncExitStack() as stack:
        yield lambda **settings: stack.enter_async_context(serving(rig_directory, **settings))


@pytest.fixture
async def rig(make_rig):
    return await make_rig()


@pytest.fixture
async def peer(rig):
    return await rig.connect()
