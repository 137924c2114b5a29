"""The health of a part of the bridge itself, such as the history or the uplink."""

from dataclasses import dataclass, field


@dataclass
class ServiceState:
    name: str
    fault: str = ""
    """Empty while it works."""
    counters: dict[str, int] = field(default_factory=dict)
    """Numbers that only grow."""
    gauges: dict[str, float] = field(default_factory=dict)
    warning: str = ""
    """What a person should know although it works, such as data that was lost."""
    public_fault: str = ""
    """Shown in place of `fault` where no login is needed, if that can hold a secret."""
