"""EUROMAP 77's cycle event, from the plant model's cycle."""

from collections.abc import Mapping

from opcua_bridge.model import Cycle, Quality, Verdict
from opcua_bridge.model.kinds import machine
from opcua_bridge.model.kinds.machine import Meaning
from opcua_bridge.server.models.companions.bindings import source
from opcua_bridge.server.models.companions.held import Held
from opcua_bridge.server.models.euromap77.emitter import sample, status
from opcua_bridge.server.models.euromap77.job_data import full_name, lot_name
from opcua_bridge.server.models.euromap77.jobs import job_values

_UNIT = "InjectionUnitCycleParameters_1/"
# The fields that a meaning fills.
_DURATIONS: Mapping[str, str] = {
    Meaning.cycle_time: "CycleTime",
    Meaning.injection_time: f"{_UNIT}InjectionTime",
    Meaning.metering_time: f"{_UNIT}DosingTime",
}
_MEASURES: Mapping[str, str] = {
    Meaning.melt_cushion: f"{_UNIT}CushionStroke",
    Meaning.changeover_position: f"{_UNIT}TransferStroke",
    Meaning.injection_start_position: f"{_UNIT}InjectionStartPosition",
    Meaning.max_hydraulic_pressure: f"{_UNIT}HydraulicPressureMaximum",
    Meaning.max_cavity_pressure: f"{_UNIT}CavityPressureMaximum",
    Meaning.flow_index: f"{_UNIT}FlowIndex",
}
# As CycleQualityEnumeration.
_QUALITY = {Verdict.good: 0, Verdict.bad: 1, Verdict.test_sample: 2, Verdict.failed: 3}


def cycle_message(cycle: Cycle) -> str:
    message = "cycle" if cycle.counter is None else f"cycle {cycle.counter}"
    return message if cycle.count == 1 else f"{message}, and the {cycle.count - 1} before it"


def cycle_fields(held: Held, cycle: Cycle, *, full_names: bool) -> dict[str, object]:
    """The job's part counters are those last polled."""
    device, kept = held.device, held.values.value
    values = {name: sample(bound.source) for name, bound in job_values(device).items()}
    job = sample(source(device, machine.JOB_NUMBER)) if cycle.job is None else cycle.job
    values |= {
        "JobName": full_name(job, kept) if full_names and isinstance(job, str) else job,
        "CurrentLotName": lot_name(job, kept) if isinstance(job, str) else job,
        "CycleCount": cycle.count,
        "EarliestTime": status(Quality.BadNoData) if cycle.earliest is None else cycle.earliest,
        f"{_UNIT}Index": 1,
        "Names": [each.name for each in cycle.values],
        "Values": [each.value for each in cycle.values],
    }
    # A polled counter could be that of a later cycle.
    for name, counter in (("Job", cycle.counter), ("Machine", cycle.machine_counter)):
        values.pop(f"{name}CycleCounter", None)
        if counter is not None:
            values[f"{name}CycleCounter"] = counter
    if cycle.verdict:
        values["CycleQuality"] = _QUALITY[cycle.verdict]
    for each in cycle.values:
        if path := _DURATIONS.get(each.meaning):
            scale = 1 if each.unit == "ms" else 1000
            values[path] = status(each.quality) if each.quality else round(each.value * scale, 6)
        elif path := _MEASURES.get(each.meaning):
            values[path] = status(each.quality) if each.quality else each.value
            if each.unit:
                values[f"{path}/EngineeringUnits"] = each.unit
    return values
