import pytest


@pytest.fixture(params=["tcp", "pty"])
def transport(request):
    return request.param
