"""What a master counts about one device."""

from dataclasses import dataclass


@dataclass(slots=True)
class Counters:
    requests: int = 0
    retries: int = 0
    timeouts: int = 0
    bad_frames: int = 0
