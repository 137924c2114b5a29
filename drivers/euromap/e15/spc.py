"""Part 5: setting up the sampling of process data, and collecting a sample. Mostly assumed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum

from euromap.deadline import Deadline
from euromap.e15 import telegrams as t
from euromap.e15.assumed import Layouts
from euromap.e15.fields import Series
from euromap.e15.layout import Telegram
from euromap.e15.machine import Machine
from euromap.e15.variables import as_number
from euromap.errors import NumberOutOfRange, Refused, Unsupported

__all__ = ["Sampling", "SpcPlan", "collect", "control_sampling", "read_setup", "set_up"]


class Sampling(IntEnum):
    """Netstal 6.4."""

    START = 1
    SUSPEND = 2
    CONTINUE = 3
    STOP = 4


@dataclass(frozen=True)
class SpcPlan:
    parameters: Mapping[str, Sequence[int]]
    """Each name's number in Part 5. A counter has two: its high digits, then its low ones."""
    sample_size: int = 1
    """Cycles in a sample."""
    interval: int = 0
    """Cycles between two samples."""
    on_request: bool = False

    def groups(self, layouts: Layouts) -> dict[int, list[int]]:
        numbers = [number for numbers in self.parameters.values() for number in numbers]
        places = layouts["select_parameters"].fields[-1]
        assert isinstance(places, Series)
        size = places.size // places.item.size
        available = range(layouts.codes["first_group"], layouts.codes["last_group"] + 1)
        if len(numbers) > size * len(available):
            raise NumberOutOfRange(
                f"these parameters take {len(numbers)} places (a counter takes two),"
                f" and the machine has {size * len(available)}"
            )
        starts = range(0, len(numbers), size)
        return {
            group: numbers[at : at + size] for group, at in zip(available, starts, strict=False)
        }


async def control_sampling(
    machine: Machine, command: Sampling, deadline: Deadline | None = None, delay: int = 0
) -> None:
    machine.encode(machine.layouts["ask_mode"])  # 202 is documented, but its answer is not
    await machine.order(t.CONTROL_SAMPLING, deadline, command=command, delay=delay)


async def set_up(machine: Machine, plan: SpcPlan, deadline: Deadline | None = None) -> None:
    """Replace whatever the machine samples with `plan`, and start."""
    layouts, codes = machine.layouts, machine.layouts.codes
    groups = plan.groups(layouts)
    machine.encode(layouts["ask_mode"])
    await machine.ask(t.CONTROL_SAMPLING, deadline, command=Sampling.STOP, delay=0)
    mode = {
        "polling": codes["announce_samples"],
        "sampling": codes["sample_on_request" if plan.on_request else "sample_by_cycles"],
        "sample_size": plan.sample_size,
        "interval": plan.interval,
    }
    _confirm(await machine.order(layouts["set_mode"], deadline, **mode), mode)
    for group, numbers in groups.items():
        selection = {"group": group, "parameters": tuple(numbers)}
        answer = await machine.order(layouts["select_parameters"], deadline, **selection)
        _confirm(answer, selection)
    await control_sampling(machine, Sampling.START, deadline)


def _confirm(answer: Telegram, sent: Mapping[str, object]) -> None:
    """The answer tells what is in force. Another selection would put values under wrong names."""
    for name, value in sent.items():
        if answer.values.get(name, value) != value:
            raise Refused(f"the machine set {name} to {answer[name]}, not {value}")


async def read_setup(machine: Machine, deadline: Deadline | None = None) -> list[Telegram]:
    """The mode and each group's parameters; nothing if the machine has not been set up."""
    layouts = machine.layouts
    answers = [await machine.ask(layouts["ask_mode"], deadline)]
    for group in range(layouts.codes["first_group"], layouts.codes["last_group"] + 1):
        answers.append(await machine.ask(layouts["ask_parameters"], deadline, group=group))
    return [answer for answer in answers if answer.layout is not layouts["no_information"]]


async def is_forgotten(machine: Machine) -> bool:
    """Whether the machine says that it has no set-up (Netstal 6.7), as after a restart."""
    try:
        answer = await machine.ask(machine.layouts["ask_mode"])
    except Unsupported:
        return False
    return answer.layout is machine.layouts["no_information"]


async def is_replaced(machine: Machine, plan: SpcPlan) -> bool:
    """Whether the machine says that it samples other parameters, as another computer can ask."""
    layouts = machine.layouts
    for group, numbers in plan.groups(layouts).items():
        try:
            answer = await machine.ask(layouts["ask_parameters"], group=group)
        except (Refused, Unsupported):
            return False
        if answer.values.get("parameters") != tuple(numbers):
            return True
    return False


async def collect(machine: Machine, plan: SpcPlan) -> list[dict[str, float | None]]:
    """The cycles of the sample that is ready, if one is. A missing value is None."""
    layouts = machine.layouts
    groups, first = plan.groups(layouts), layouts.codes["first_cycle"]
    cycles = range(first, first + plan.sample_size)
    sample: list[dict[str, float | None]] = []
    for cycle in cycles:
        texts: dict[int, str] = {}
        for group, numbers in groups.items():
            last = cycle == cycles[-1] and group == max(groups)
            where = {"group": group, "cycle": cycle}
            answer = await machine.ask(layouts["ask_sample"], last=int(last), **where)
            if answer.layout is layouts["no_information"]:
                return sample
            if any(answer.values.get(name, value) != value for name, value in where.items()):
                await machine.reject(f"{answer} is not group {group} of cycle {cycle}")
            texts.update(zip(numbers, answer["values"], strict=False))
        places = layouts["sample"].fields[-1]
        assert isinstance(places, Series)
        sample.append(
            {
                name: _join([texts.get(number, "") for number in numbers], places.item.size)
                for name, numbers in plan.parameters.items()
            }
        )
    return sample


def _join(texts: Sequence[str], digits: int) -> float | None:
    total = 0.0
    for text in texts:
        part = as_number(text)
        if part is None:  # ###### (Netstal 6.6)
            return None
        if len(texts) > 1 and (part < 0 or not part.is_integer()):  # no half of a counter
            return None
        total = total * 10**digits + part
    return total
