"""EUROMAP 77's `Jobs`, on EUROMAP 15's job definition, target and counters."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from opcua_bridge.config.companions import CompanionConfig
from opcua_bridge.model import CommandError, DataType, Device, Point, Quality
from opcua_bridge.server.address_space.nodes import Invocation
from opcua_bridge.server.models.companions.bindings import (
    Bindings,
    Method,
    Variable,
    converted,
    derived,
    may_run,
    no_source,
    require,
    run,
    source,
)

JOB, VALUES = "Jobs.ActiveJob.", "Jobs.ActiveJobValues."
TARGET_LIMIT = 10**12
"""Telegram 004 has 12 digits for each number."""
_STOP_AT_CYCLE_END = 0
_NETSTAL = 11
_PALLET_CHANGE = "C310"
"""Netstal 4.4: a machine takes several lots only if this is 2, the automatic pallet changer."""
# Telegram 108's production status, as JobStatusEnumeration.
_JOB_STATUS = {
    0: 6,  # production: JOB_IN_PRODUCTION
    1: 2,  # preparation: SET_UP_ACTIVE
    2: 8,  # target reached: JOB_FINISHED
    3: 7,  # interrupted: JOB_INTERRUPTED
    5: 1,  # waiting for production: TRANSFERRED_ASSIGNED
}


def variables(device: Device) -> dict[str, Point]:
    """The polled numbers that the profile or the config gives a meaning, by that."""
    return {
        point.spec.meaning: point
        for path, point in device.points.items()
        if point.spec.meaning
        and point.spec.type is DataType.Double
        and path.startswith("Variables.")
    }


def milliseconds(point: Point) -> Variable:
    scale = 1 if point.spec.unit == "ms" else 1000
    return derived([point], lambda time: round(time * scale, 6))


def whole(count: float) -> int:
    if not 0 <= count < 2**64 or count != int(count):
        raise CommandError(Quality.BadOutOfRange, f"{count} is no count")
    return int(count)


def job_values(device: Device) -> dict[str, Variable]:
    """By the names that ActiveJobValues and a cycle event share."""
    lots, size, in_lot, rejects = (
        source(device, f"Job.{name}")
        for name in ("FinishedLots", "TargetPartsPerLot", "PartsInLot", "RejectParts")
    )

    def good(lots: int, size: int, in_lot: int, rejects: int = 0) -> int:
        return whole(lots * size + in_lot + rejects)

    values = {
        "JobStatus": derived(
            [source(device, "Status.Production")], lambda n: _JOB_STATUS.get(n, 0)
        ),
        "JobGoodPartsCounter": derived([lots, size, in_lot], good),
        "JobBadPartsCounter": Variable(rejects),
        "JobPartsCounter": derived([lots, size, in_lot, rejects], good),
        "BoxGoodPartsCounter": Variable(in_lot),
        "AverageCycleTime": derived([source(device, "Job.CycleTime")], lambda s: round(s * 1e3, 6)),
    }
    polled = variables(device)
    for word, name in (("CycleCounter", "Job"), ("MachineCycleCounter", "Machine")):
        if word in polled:
            values[f"{name}CycleCounter"] = derived([polled[word]], whole)
    return values


def jobs(device: Device, settings: CompanionConfig, loading: set[str]) -> Bindings:
    """`loading`: the machines that are being given a job just now."""
    lots, size = source(device, "Job.TargetLots"), source(device, "Job.TargetPartsPerLot")

    async def target(call: Invocation, parts: int, box: int, likely: bool) -> tuple[int, int]:
        """`likely`: whether to count in boxes if the machine cannot be asked."""
        if parts >= TARGET_LIMIT:
            raise CommandError(Quality.BadOutOfRange, "NominalParts has at most 12 digits")
        if settings.boxes is False or not 0 < box < parts:
            return 1, parts
        told = await _changes_pallets(call, device) if settings.boxes is None else None
        return _lots(parts, box) if (likely if told is None else told) else (1, parts)

    async def set_job(
        call: Invocation,
        name: str,
        description: str,
        customer: str,
        data_set: str,
        data_set_description: str,
        materials: Sequence[str],
        products: Sequence[str],
        product_descriptions: Sequence[str],
        continue_at_end: bool,
        parts: int,
        box: int,
        *not_sent: object,
    ) -> None:
        await require(call, device, "LoadJob", "LoadTarget")
        if len(products) > 1:
            raise CommandError(Quality.BadInvalidArgument, "the machine takes one ProductName")
        lots_and_size = await target(call, parts, box, likely=True)
        if device.name in loading:  # else one job could end up with the other's target
            raise CommandError(Quality.BadInvalidState, "another job is being loaded")
        loading.add(device.name)
        try:
            await run(call, device, "LoadJob", name, "".join(products), data_set)
            await _load_target(call, device, name, lots_and_size)
        finally:
            loading.discard(device.name)

    async def set_parts(call: Invocation, value: object) -> None:
        await require(call, device, "LoadTarget")
        parts = converted(value, DataType.UInt64)
        if lots.quality or size.quality:
            quality = Quality.BadInvalidState if device.online else Quality.BadNoCommunication
            raise CommandError(quality, "the machine's present lot size is not known")
        lots_and_size = await target(call, parts, size.value, likely=lots.value > 1)
        await run(call, device, "LoadTarget", *lots_and_size)

    async def stop(call: Invocation) -> None:
        await run(call, device, "ControlProduction", _STOP_AT_CYCLE_END)

    bindings: Bindings = {
        f"{JOB}JobName": Variable(source(device, "Job.JobNumber")),
        f"{JOB}ProductName": derived(
            [source(device, "Job.PartNumber")], lambda part: [part] if part else []
        ),
        f"{JOB}ProductionDatasetName": Variable(source(device, "Job.DataSetNumber")),
        f"{JOB}NominalParts": replace(
            derived([lots, size], lambda lots, size: whole(lots * size)),
            write=set_parts,
            allows=may_run(device, "LoadTarget"),
        ),
        f"{JOB}NominalBoxParts": Variable(size),
        # Optional in EUROMAP 83, but EUROMAP 77 (17.2) asks for both.
        f"{JOB}NumCavities": Variable(source(device, "Job.Cavities")),
        f"{JOB}MouldId": no_source(),
        f"{JOB}SetCyclicJobData": Method(
            set_job,
            may_run(device, "LoadJob", "LoadTarget"),
            "Two telegrams: if the second fails, the job stays loaded with the old target.",
        ),
        f"{VALUES}StopAtCycleEnd": Method(stop, may_run(device, "ControlProduction")),
        **{VALUES + name: value for name, value in job_values(device).items()},
    }
    if polled := variables(device).get("CycleTime"):
        bindings[f"{VALUES}LastCycleTime"] = milliseconds(polled)
    elif sampled := device.points.get("Spc.CycleTime"):
        note = "Of the last cycle that SPC sampled."
        bindings[f"{VALUES}LastCycleTime"] = replace(milliseconds(sampled), note=note)
    return bindings


async def _changes_pallets(call: Invocation, device: Device) -> bool | None:
    """None if the machine does not tell."""
    if device.facts.get("manufacturer_code") == _NETSTAL:
        with suppress(CommandError, ValueError):
            (text,), _ = await run(call, device, "ReadVariables", [_PALLET_CHANGE])
            return float(text) == 2
    return None


async def _load_target(call: Invocation, device: Device, job: str, target: tuple[int, int]) -> None:
    """If it fails the job is not undone: that is a third telegram, which can fail as well."""
    half = f"the job {job!r} is loaded, but its target is not confirmed"
    try:
        await run(call, device, "LoadTarget", *target)
    except CommandError as error:
        raise CommandError(error.quality, f"{half}: {error}") from None
    except asyncio.CancelledError:
        device.report(f"SetCyclicJobData: {half}: the client has gone")
        raise


def _lots(parts: int, box: int) -> tuple[int, int]:
    """The number of lots and their size."""
    if parts % box:
        raise CommandError(
            Quality.BadInvalidArgument,
            f"the machine counts whole lots, and {parts} parts are no multiple of {box}",
        )
    return parts // box, box
