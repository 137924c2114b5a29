"""The simulated machine's parameters, in the formats of the examples in Netstal's manual."""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

from euromap.e15.variables import as_number


class Parameter(NamedTuple):
    width: int
    decimals: int | None
    """None for text."""
    initial: float | str
    settable: bool = True
    """An actual value is not (5.2.2)."""
    text: str = ""
    unit: str = ""

    def show(self, value: float | str | None) -> str:
        if value is None:
            return "#" * self.width
        shown = value if isinstance(value, str) else f"{value:.{self.decimals}f}"
        return shown.rjust(self.width) if len(shown) <= self.width else "#" * self.width

    def parse(self, text: str) -> float | str | None:
        """The value that the machine makes of a text, if it can (5.2.2)."""
        if self.decimals is None:
            return text.strip() if len(text.strip()) <= self.width else None
        number = as_number(text)
        if number is None or number < 0 or "#" in self.show(number):
            return None
        return round(number, self.decimals)


class Quantity(NamedTuple):
    """One of the nine process values, with the numbers of its parameters in 8.8 to 8.10."""

    spc_number: int
    letter: str
    nominal: float
    decimals: int
    set_value: int
    tolerance: int
    running: int
    completed: int


CYCLE_TIME = Quantity(6, "T", 10.0, 2, 311, 411, 412, 416)
QUANTITIES = (
    Quantity(22, "C", 412, 0, 725, 726, 727, 731),
    Quantity(19, "P", 520, 0, 326, 426, 427, 431),
    Quantity(15, "P", 142, 0, 337, 437, 438, 442),
    Quantity(10, "S", 64.0, 1, 300, 400, 401, 405),
    Quantity(9, "S", 12.5, 1, 311, 411, 412, 416),
    Quantity(8, "S", 4.8, 1, 319, 419, 420, 424),
    Quantity(4, "T", 0.42, 2, 302, 402, 403, 407),
    CYCLE_TIME,
    Quantity(5, "T", 0.85, 2, 321, 421, 422, 426),
)
_SET_VALUES = (302, 303, 304, 305, 306, 307, 310, 312, 313, 314, 330, 332, 340, 700)
_COUNTERS = ((316, 317, 318, 324, 325, 326, 338), (334, 335, 336, 337, 737))


def quality_names(selection: int) -> list[str]:
    names = [f"C{number}" for number in (_SET_VALUES, *_COUNTERS)[selection]]
    for q in QUANTITIES:
        first = q.running if selection == 1 else q.completed
        numbers = range(first, first + 3) if selection else (q.set_value, q.tolerance)
        names += [f"{q.letter}{number}" for number in numbers]
    return sorted(names)


def _statistics() -> Iterator[tuple[str, Parameter]]:
    for q in QUANTITIES:
        yield f"{q.letter}{q.set_value}", Parameter(6, q.decimals, q.nominal)
        yield f"{q.letter}{q.tolerance}", Parameter(6, q.decimals, q.nominal / 20)
        for first in (q.running, q.completed):
            yield f"{q.letter}{first}", Parameter(6, q.decimals, q.nominal, False)
            yield f"{q.letter}{first + 1}", Parameter(6, q.decimals, q.nominal * 0.015, False)
            yield f"{q.letter}{first + 2}", Parameter(6, 0, 0, False)


@cache
def parameters() -> dict[str, Parameter]:
    counters = (301, *_COUNTERS[0], *_COUNTERS[1], 358, 1003)
    return {
        **dict(_statistics()),
        **{f"C{number}": Parameter(9, 0, 0) for number in _SET_VALUES},
        **{f"C{number}": Parameter(9, 0, 0, False) for number in counters},
        "C302": Parameter(9, 0, 50000, text="Production target"),
        "C303": Parameter(2, 0, 1, text="Cavities"),
        "C306": Parameter(9, 0, 500, text="Lot size"),
        "C310": Parameter(1, 0, 0, text="Pallet change"),
        "C312": Parameter(12, None, "", text="Job number"),
        "C313": Parameter(12, None, "", text="Part number"),
        "C314": Parameter(12, None, "", text="Personnel number"),
        "C315": Parameter(12, None, "", text="Data set number"),
        "C317": Parameter(9, 0, 1, False),
        "C330": Parameter(1, 0, 1, text="Production with job"),
        "C700": Parameter(1, 0, 1, text="Quality termination"),
        "S000": Parameter(5, 1, 10.0, False),
        "S031": Parameter(5, 1, 100.0, text="Stroke 1", unit="mm"),
        "S032": Parameter(5, 1, 80.0, text="Stroke 2", unit="mm"),
        "S033": Parameter(5, 1, 50.0, text="Stroke 3", unit="mm"),
        "T021": Parameter(6, 2, 2.12, text="Time 21", unit="s"),
        "T031": Parameter(6, 2, 1.37, text="Time 31", unit="s"),
        "T652": Parameter(6, 2, 111.11, unit="s"),
        "T656": Parameter(6, 2, 222.22, unit="s"),
        "T671": Parameter(6, 2, 333.33, unit="s"),
        "Z012": Parameter(3, 0, 210, text="Zone 12", unit="°C"),
        "Z013": Parameter(3, 0, 200, text="Zone 13", unit="°C"),
        "Z014": Parameter(3, 0, 0, text="Zone 14", unit="°C"),
        "Z015": Parameter(3, 0, 216, text="Zone 15", unit="°C"),
        "V51.1": Parameter(3, 0, 0, unit="mm/s"),
        "V51.2": Parameter(3, 0, 0, unit="mm/s"),
        "T51.1": Parameter(6, 2, 2.25, unit="s"),
        "T51.2": Parameter(6, 2, 2.48, unit="s"),
        "P114.2": Parameter(4, 0, 1000, unit="bar"),
        "P115.1": Parameter(4, 0, 940, unit="bar"),
        "P115.2": Parameter(4, 0, 900, unit="bar"),
    }
