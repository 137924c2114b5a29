from hypothesis import HealthCheck, settings

from tests.support.clock import virtual_clock  # noqa: F401

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[*HealthCheck]
)
settings.load_profile("seeded")
