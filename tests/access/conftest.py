import pytest_asyncio

from tests.access.guarded import serve


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def closed(tmp_path_factory):
    """With the default settings."""
    async for server in serve(tmp_path_factory.mktemp("closed"), ""):
        yield server


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def lax(tmp_path_factory):
    settings = "security: [encrypted, none], anonymous: observer"
    async for server in serve(tmp_path_factory.mktemp("lax"), settings):
        yield server
