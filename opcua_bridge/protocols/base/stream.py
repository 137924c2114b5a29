"""The byte stream of a protocol on a serial port or TCP, set up alike for all of them."""

from collections.abc import Callable

from euromap.link import LineSettings, Link
from opcua_bridge.model import LinkState
from opcua_bridge.protocols.base.config import StreamLinkConfig
from opcua_bridge.protocols.base.scan import Progress

SCAN_DIAL_IN_SECONDS = 90.0
"""A scan waits so long for a device server to connect: some try only once a minute."""


def link_for_mirror(
    config: StreamLinkConfig,
    state: LinkState,
    on_reconnect: Callable[[], None] = lambda: None,
    *,
    skip_banner: bool = True,
) -> Link:
    link = Link(
        config.url, config.line, state.tap, skip_banner=skip_banner, on_reconnect=on_reconnect
    )
    state.counters = link.counters
    return link


def link_for_scan(
    url: str, line: LineSettings, progress: Progress, *, skip_banner: bool = True
) -> Link:
    link = Link(url, line, skip_banner=skip_banner, dial_in_seconds=SCAN_DIAL_IN_SECONDS)
    if link.is_listening:
        progress(0, 1, f"waiting up to {SCAN_DIAL_IN_SECONDS:g} s for the peer to connect")
    return link


def banner_advice(banner: bytes) -> str:
    """A line for a scan that found nothing: the greeting may show that the port is wrong."""
    text = " ".join(banner.decode("ascii", "ignore").split())[:200]
    return text and f"\nThe port greets with this text, which was skipped: {text}"
