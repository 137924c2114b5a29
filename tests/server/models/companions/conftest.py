from contextlib import AsyncExitStack

import pytest
from asyncua import ua

from tests.server.models.companions.support import moulding


@pytest.fixture(scope="session")
def certificates(tmp_path_factory):
    """Shared, because a key is slow to make."""
    return tmp_path_factory.mktemp("certificates")


@pytest.fixture(autouse=True)
def forget_structures():
    """asyncua's client registers those that it loads for the whole process, our server too."""
    before = dict(ua.extension_objects_by_typeid)
    yield
    for type_id in ua.extension_objects_by_typeid.keys() - before.keys():
        if type_id.NamespaceIndex:
            delattr(ua, ua.extension_objects_by_typeid.pop(type_id).__name__)


@pytest.fixture
async def make_mes(tmp_path, certificates):
    async with AsyncExitStack() as stack:
        yield lambda **settings: stack.enter_async_context(
            moulding(tmp_path, certificates, **settings)
        )


@pytest.fixture
async def mes(make_mes):
    return await make_mes()
