"""What an MES says of a job beyond what the machine can hold, and names too long for it."""

import base64
import hashlib
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from opcua_bridge.model import CommandError, Point, Quality
from opcua_bridge.model.kinds import PointDeclaration, machine
from opcua_bridge.server.models.companions import bindings as bind
from opcua_bridge.server.models.companions.held import Changes, Held, check_size, checked_text

NAMES_KEPT = 40
"""How many short names the bridge can still turn into the full ones."""
LOT_NAME = "CurrentLotName"

_JOB, _NAMES = "job", "names"
_DIGEST_LENGTH = 4
_NOTE = "The bridge holds this value while the machine shows the job. The machine does not know it."
_FULL_NAME = "The bridge holds the full name where the machine was given a short form."
# A description holds only while the machine also shows what it describes.
_DESCRIBES = {
    "ProductDescription": machine.PART_NUMBER,
    "ProductionDatasetDescription": machine.DATA_SET_NUMBER,
}
FIELDS = (*_DESCRIBES, "JobDescription", "CustomerName", "Material", "MouldId", "ExpectedCycleTime")


def short_name(name: str, length: int) -> str:
    """Its beginning, and a digest that tells apart names that begin alike."""
    if len(name) <= length or length <= _DIGEST_LENGTH + 1:
        return name
    digest = hashlib.sha256(name.encode(errors="replace")).digest()
    unaccented = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    start = re.sub(r"[^!-~]", "_", unaccented.strip())[: length - _DIGEST_LENGTH - 1]
    return f"{start}~{base64.b32encode(digest).decode()[:_DIGEST_LENGTH]}"


def _key(shown: object) -> str:
    """A control may pad a name with blanks, or show it in capitals."""
    return str(shown).strip().upper()


def full_name(shown: str, values: Mapping[str, Any]) -> str:
    return str(values.get(_NAMES, {}).get(_key(shown), shown))


def _of_job(shown: object, values: Mapping[str, Any]) -> Mapping[str, Any]:
    job: Mapping[str, Any] = values.get(_JOB, {})
    return job if job.get(machine.JOB_NUMBER.name) == _key(shown) else {}


def lot_name(shown: object, values: Mapping[str, Any]) -> str:
    return str(_of_job(shown, values).get(LOT_NAME, ""))


def job_changed(held: Held, job: Point) -> None:
    """Once the machine shows another job, what was held for the last one is gone."""
    values = held.values.value
    if job.quality is Quality.Good and _JOB in values and not _of_job(job.value, values):
        held.change_now({_JOB: None})


async def keep_full_names(held: Held, names: Mapping[str, str]) -> None:
    """`names` are the full ones by their short forms. Call it before the machine gets those."""
    new = {_key(short): name for short, name in names.items() if short != name}
    if new:
        old = {
            key: name for key, name in held.values.value.get(_NAMES, {}).items() if key not in new
        }
        await held.change({_NAMES: dict(list((old | new).items())[-NAMES_KEPT:])})


def job_changes(sent: Mapping[PointDeclaration, str], fields: Mapping[str, object]) -> Changes:
    """What to hold once the machine has accepted the names `sent`."""
    for name, value in fields.items():
        check_size(name, value)
    return {_JOB: {**{point.name: _key(name) for point, name in sent.items()}, **fields}}


def held_field(held: Held, name: str) -> bind.Variable:
    described = _DESCRIBES.get(name, machine.JOB_NUMBER)

    def value(shown: str, subject: str, values: Mapping[str, Any]) -> Any:
        job = _of_job(shown, values)
        if name not in job or job[described.name] != _key(subject):
            raise CommandError(Quality.BadNoData, "no MES gave this for the machine's job")
        return job[name]

    points = [bind.source(held.device, each) for each in (machine.JOB_NUMBER, described)]
    return replace(bind.derived([*points, held.values], value, replayable=False), note=_NOTE)


def held_lot_name(held: Held, path: str) -> bind.Variable:
    job = bind.source(held.device, machine.JOB_NUMBER)

    def changes(value: object) -> Changes:
        text = checked_text(LOT_NAME, value)
        if job.quality:
            quality = Quality.BadInvalidState if held.device.online else Quality.BadNoCommunication
            raise CommandError(quality, "the machine's present job is not known")
        known = _of_job(job.value, held.values.value)
        return {_JOB: {**known, machine.JOB_NUMBER.name: _key(job.value), LOT_NAME: text}}

    return held.writable(path, bind.Combined([job, held.values], lot_name), changes, _NOTE)


def with_full_name(held: Held, point: PointDeclaration, *, array: bool = False) -> bind.Variable:
    compute = partial(_full_names, array)
    inputs = [bind.source(held.device, point), held.values]
    return replace(bind.derived(inputs, compute), note=_FULL_NAME)


def _full_names(array: bool, shown: str, values: Mapping[str, Any]) -> str | list[str]:
    name = full_name(shown, values)
    return [name] * bool(name) if array else name
