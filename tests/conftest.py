from hypothesis import HealthCheck, settings

from tests.support.clock import virtual_clock  # noqa: F401

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[*HealthCheck]
)
settings.load_profile("seeded")


SLOW_FOLDERS = ("interop", "web", "soak", "network", "cli", "limits", "faults", "shots")


def pytest_collection_modifyitems(items):
    """The slow files start first, so that no worker is left alone with one at the end."""
    items.sort(key=lambda item: item.nodeid.split("/")[1] not in SLOW_FOLDERS)
