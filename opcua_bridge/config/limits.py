"""What one server lets its clients use. The server's capabilities state the same numbers."""

from typing import Annotated

from pydantic import Field

from opcua_bridge.config.base import Section

Count = Annotated[int, Field(ge=1, le=100_000_000)]


class Limits(Section):
    connections: Count = 100
    sessions: Count = 50
    message_bytes: Annotated[int, Field(ge=65536, le=2**28)] = 8 * 2**20
    operations: Count = 10_000
    """Nodes in one request that reads, browses or monitors."""
    commands: Count = 500
    """Writes and calls in one request, and under way in one session."""
    history_nodes: Count = 100
    subscriptions: Count = 500
    subscriptions_per_session: Count = 100
    monitored_items: Count = 100_000
    queue_size: Count = 1000
    event_queue_size: Count = 10_000
    queued_values: Count = 2_000_000
    """The sum of all queue sizes. Past it, a new item gets a shorter queue than it asked for."""
    publishing_interval_ms: Annotated[float, Field(ge=5, le=60_000)] = 50.0
    """The shortest."""
    references_per_browse: Count = 1000
    browse_continuation_points: Annotated[int, Field(ge=1, le=65535)] = 100
    history_continuation_points: Annotated[int, Field(ge=1, le=65535)] = 100
