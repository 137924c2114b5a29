"""EUROMAP 77's `Jobs`, on a machine's job definition, target and counters."""

import asyncio
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

from opcua_bridge.config.companions import CompanionConfig
from opcua_bridge.model import CommandError, DataType, Device, Point, Quality
from opcua_bridge.model.kinds import PointDeclaration, machine
from opcua_bridge.model.kinds.machine import Meaning, Production
from opcua_bridge.server.address_space.nodes import Invocation
from opcua_bridge.server.models.companions.bindings import (
    Bindings,
    Method,
    Variable,
    converted,
    derived,
    may_run,
    require,
    run,
    source,
)
from opcua_bridge.server.models.companions.held import Held, check_size
from opcua_bridge.server.models.euromap77 import job_data

JOB, VALUES = "Jobs.ActiveJob.", "Jobs.ActiveJobValues."
# As JobStatusEnumeration.
_JOB_STATUS = {
    Production.producing: 6,  # JOB_IN_PRODUCTION
    Production.preparation: 2,  # SET_UP_ACTIVE
    Production.target_reached: 8,  # JOB_FINISHED
    Production.interrupted: 7,  # JOB_INTERRUPTED
    Production.waiting_for_production: 1,  # TRANSFERRED_ASSIGNED
}


def variables(device: Device) -> dict[str, Point]:
    """The polled numbers that the profile or the config gives a meaning, by that."""
    return {point.spec.meaning: point for point in machine.numeric_variables(device)}


def milliseconds(point: Point) -> Variable:
    scale = 1 if point.spec.unit == "ms" else 1000
    return derived([point], lambda time: round(time * scale, 6))


def whole(count: float) -> int:
    if not 0 <= count < 2**64 or count != int(count):
        raise CommandError(Quality.BadOutOfRange, f"{count} is no count")
    return int(count)


def job_values(device: Device) -> dict[str, Variable]:
    """By the names that ActiveJobValues and a cycle event share."""
    lots, size = source(device, machine.FINISHED_LOTS), source(device, machine.TARGET_PARTS_PER_LOT)
    in_lot, rejects = source(device, machine.PARTS_IN_LOT), source(device, machine.REJECT_PARTS)

    def good(lots: int, size: int, in_lot: int, rejects: int = 0) -> int:
        return whole(lots * size + in_lot + rejects)

    def cycles(cavities: int, *parts: int) -> int:
        if not cavities:
            raise CommandError(Quality.BadSensorFailure, "the machine tells no cavities")
        return good(*parts) // cavities

    values = {
        "JobStatus": derived([source(device, machine.PRODUCTION)], lambda n: _JOB_STATUS.get(n, 0)),
        "JobGoodPartsCounter": derived([lots, size, in_lot], good),
        "JobBadPartsCounter": Variable(rejects),
        "JobPartsCounter": derived([lots, size, in_lot, rejects], good),
        "BoxGoodPartsCounter": Variable(in_lot),
        "AverageCycleTime": derived(
            [source(device, machine.CYCLE_TIME)], lambda s: round(s * 1e3, 6)
        ),
    }
    polled = variables(device)
    if counter := machine.CYCLE_COUNTER.of(device) or polled.get(Meaning.cycle_counter):
        values["JobCycleCounter"] = derived([counter], whole)
    else:
        cavities = source(device, machine.CAVITIES)
        values["JobCycleCounter"] = derived([cavities, lots, size, in_lot, rejects], cycles)
    if counter := polled.get(Meaning.machine_cycle_counter):
        values["MachineCycleCounter"] = derived([counter], whole)
    return values


def jobs(held: Held, settings: CompanionConfig, loading: set[str]) -> Bindings:
    """`loading`: the machines that are being given a job just now."""
    device = held.device
    lots, size = source(device, machine.TARGET_LOTS), source(device, machine.TARGET_PARTS_PER_LOT)

    async def target(call: Invocation, parts: int, box: int, likely: bool) -> tuple[int, int]:
        """`likely`: whether to count in boxes if the machine cannot be asked."""
        if parts >= machine.TARGET_LIMIT:
            raise CommandError(Quality.BadOutOfRange, "NominalParts has at most 12 digits")
        if settings.boxes is False or not 0 < box < parts:
            return 1, parts
        told = await _takes_lots(call, device) if settings.boxes is None else None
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
        cycle_time: float,
        mould: str,
        cavities: int,
    ) -> None:
        await require(call, device, machine.LOAD_JOB, machine.LOAD_TARGET)
        if len(products) > 1:
            raise CommandError(Quality.BadInvalidArgument, "the machine takes one ProductName")
        names = {machine.JOB_NUMBER: name, machine.PART_NUMBER: "".join(products)}
        sent = _shortened(device, names) if settings.short_names else dict(names)
        sent[machine.DATA_SET_NUMBER] = data_set
        beyond = {
            "JobDescription": description,
            "CustomerName": customer,
            "ProductionDatasetDescription": data_set_description,
            "Material": materials,
            "ProductDescription": product_descriptions,
            "ExpectedCycleTime": cycle_time,
            "MouldId": mould,
        }
        changes = job_data.job_changes(sent, beyond)
        lots_and_size = await target(call, parts, box, likely=True)
        if device.name in loading:  # else one job could end up with the other's target
            raise CommandError(Quality.BadInvalidState, "another job is being loaded")
        loading.add(device.name)
        try:
            await job_data.keep_full_names(held, {sent[key]: names[key] for key in names})
            await run(call, device, machine.LOAD_JOB, *sent.values())
            stored = held.change_now(changes)
            await _load_target(call, device, name, lots_and_size)
            if not await asyncio.shield(stored):
                cause = f"the job {name!r} is loaded, but the bridge cannot store its other data"
                raise CommandError(Quality.BadResourceUnavailable, cause)
        finally:
            loading.discard(device.name)

    async def set_parts(call: Invocation, value: object) -> None:
        await require(call, device, machine.LOAD_TARGET)
        parts = converted(value, DataType.UInt64)
        if lots.quality or size.quality:
            quality = Quality.BadInvalidState if device.online else Quality.BadNoCommunication
            raise CommandError(quality, "the machine's present lot size is not known")
        lots_and_size = await target(call, parts, size.value, likely=lots.value > 1)
        await run(call, device, machine.LOAD_TARGET, *lots_and_size)

    async def stop(call: Invocation) -> None:
        await run(call, device, machine.CONTROL_PRODUCTION, int(machine.Control.stop))

    bindings: Bindings = {
        f"{JOB}JobName": Variable(source(device, machine.JOB_NUMBER)),
        f"{JOB}ProductName": derived(
            [source(device, machine.PART_NUMBER)], lambda part: [part] if part else []
        ),
        f"{JOB}ProductionDatasetName": Variable(source(device, machine.DATA_SET_NUMBER)),
        f"{JOB}NominalParts": replace(
            derived([lots, size], lambda lots, size: whole(lots * size)),
            write=set_parts,
            allows=may_run(device, machine.LOAD_TARGET),
        ),
        f"{JOB}NominalBoxParts": Variable(size),
        # Optional in EUROMAP 83, but EUROMAP 77 (17.2) asks for it, and for MouldId.
        f"{JOB}NumCavities": Variable(source(device, machine.CAVITIES)),
        **{JOB + name: job_data.held_field(held, name) for name in job_data.FIELDS},
        VALUES + job_data.LOT_NAME: job_data.held_lot_name(held, VALUES + job_data.LOT_NAME),
        f"{JOB}SetCyclicJobData": Method(
            set_job,
            may_run(device, machine.LOAD_JOB, machine.LOAD_TARGET),
            "Two telegrams: if the second fails, the job stays loaded with the old target.",
        ),
        f"{VALUES}StopAtCycleEnd": Method(
            stop, may_run(device, machine.CONTROL_PRODUCTION), is_stop=True
        ),
        **{VALUES + name: value for name, value in job_values(device).items()},
    }
    if settings.short_names:
        bindings[f"{JOB}JobName"] = job_data.with_full_name(held, machine.JOB_NUMBER)
        bindings[f"{JOB}ProductName"] = job_data.with_full_name(
            held, machine.PART_NUMBER, array=True
        )
    if polled := variables(device).get(Meaning.cycle_time):
        bindings[f"{VALUES}LastCycleTime"] = milliseconds(polled)
    elif sampled := device.points.get(machine.SAMPLED + Meaning.cycle_time):
        note = "Of the last cycle that SPC sampled."
        bindings[f"{VALUES}LastCycleTime"] = replace(milliseconds(sampled), note=note)
    return bindings


def _shortened(
    device: Device, names: Mapping[PointDeclaration, str]
) -> dict[PointDeclaration, str]:
    command = machine.LOAD_JOB.of(device)
    lengths = {each.name: each.max_length for each in (command.inputs if command else ())}
    for point, name in names.items():
        check_size(point.name, name)
    return {
        point: job_data.short_name(name, lengths.get(point.name) or len(name))
        for point, name in names.items()
    }


async def _takes_lots(call: Invocation, device: Device) -> bool | None:
    """None if the machine does not tell."""
    with suppress(CommandError):
        return bool((await run(call, device, machine.TAKES_LOTS))[0])
    return None


async def _load_target(call: Invocation, device: Device, job: str, target: tuple[int, int]) -> None:
    """If it fails the job is not undone: that is a third telegram, which can fail as well."""
    half = f"the job {job!r} is loaded, but its target is not confirmed"
    try:
        await run(call, device, machine.LOAD_TARGET, *target)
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
