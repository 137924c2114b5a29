"""Every EUROMAP 15 telegram, in every dialect, and the numbers in variables."""

from itertools import product

from euromap.e15.assumed import shipped_layouts
from euromap.e15.fields import Binary, Dialect, Number, Records, Series, Variable
from euromap.e15.variables import as_number
from euromap.errors import BadFrame, TextNotEncodable
from tests.fuzz.support import attempt, options, pick

LAYOUTS = [layout for _, layout in sorted(shipped_layouts().by_number.items())]
DIALECTS = [
    Dialect(padding, encoding, size, size)
    for padding, encoding, size in product(("zeros", "blanks"), ("ascii", "cp1252"), (45, 200))
]
LONGEST = 300


def example(field):
    match field:
        case Number():
            return 1
        case Binary():
            return b"\0data"
        case Series():
            return [example(field.item)] * 2
        case Records():
            return [Variable("S031", " 80.1"), Variable("X", None)]
    return "A1"


SEEDS = [
    bytes([number, 0]) + layout.encode(1, **{f.name: example(f) for f in layout.fields})[5:]
    for number, layout in enumerate(LAYOUTS)
]


def run(data):
    number, kind, body = options(data, 2)
    layout, dialect = pick(LAYOUTS, number), pick(DIALECTS, kind)
    data = b"01%03d" % layout.number + body
    layout.may_end(data, dialect)
    telegram = attempt(BadFrame, layout.decode, data, dialect)
    partly = attempt(BadFrame, layout.decode, data, dialect, partly=True)
    if telegram is None:
        assert partly is None or partly.faults
        return
    assert (partly, partly.faults) == (telegram, {})
    str(telegram)
    for variable in telegram.values.get("variables", ()):
        if variable.valid and (value := as_number(variable.text)) is not None:
            assert value == float(variable.text.replace(" ", "").replace(",", "."))
    # Prose is never refused, so it may hold a character that cannot be sent.
    if again := attempt(TextNotEncodable, layout.encode, 1, dialect, **telegram.values):
        values = layout.decode(again, dialect).values
        for name, value in telegram.values.items():
            # A series loses the places without a value that it ends with.
            assert values[name] == value or (isinstance(value, tuple) and value[-1] is None)
