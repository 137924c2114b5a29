"""Taking a changed config file into a running bridge."""

import asyncio
import logging
from pathlib import Path

from opcua_bridge.config.document import ConfigError
from opcua_bridge.runtime.bridge import Bridge
from opcua_bridge.runtime.config import Config, load_config

log = logging.getLogger(__name__)


async def reload_config(path: Path, bridge: Bridge) -> None:
    """Only the links that changed restart. A bad file changes nothing."""
    try:
        config = await asyncio.to_thread(load_config, path)
    except ConfigError as error:
        for mistake in error.mistakes:
            log.error("%s", mistake)
        log.error("not reloaded: the bridge goes on with the config that it had")
        return
    changed = await bridge.apply_links(config)
    log.info("reloaded; links changed: %s", ", ".join(changed) or "none")
    for key in Config.model_fields:
        if getattr(config, key) != getattr(bridge.config, key):
            log.warning("`%s` has changed, which takes effect at the next start", key)
