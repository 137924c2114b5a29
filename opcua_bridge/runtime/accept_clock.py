"""An administrator's word that a suspect clock is right."""

import logging
from datetime import UTC, datetime

from opcua_bridge.model import AuditEntry, Caller, CommandError, Plant, Quality, record
from opcua_bridge.runtime.control import Answer

log = logging.getLogger(__name__)


async def accept_clock(plant: Plant, caller: Caller) -> Answer:
    clock = plant.clock
    if not clock.suspect:
        return Answer(0, "the clock is not suspect")
    old, new = (f"{at:%Y-%m-%d %H:%M} UTC" for at in (clock.last_known_time(), datetime.now(UTC)))
    try:
        clock.accept()
        result, answer = Quality.Good, Answer(0, f"accepted the time {new} in place of {old}")
        log.warning("%s %s", caller.name, answer.message)
    except CommandError as error:
        result, answer = error.quality, Answer(2, str(error))
    entry = AuditEntry.now(caller, "", "accept", "clock", old=old, new=new, result=result.name)
    await record(plant, entry)
    return answer
