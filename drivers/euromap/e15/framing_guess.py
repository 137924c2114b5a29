"""A guess at an unknown framing, from the bytes around the telegrams in a capture. No I/O."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

from pydantic import ValidationError

from euromap.e15.own_framing import ADDRESS, ANY, LENGTH, OwnFraming

_Format = Literal["big", "little", "digits"]
_LENGTHS: tuple[tuple[_Format, int], ...] = (
    *(("digits", size) for size in (8, 6, 5, 4, 3, 2)),
    *(("big", 4), ("little", 4), ("big", 2), ("little", 2), ("big", 1)),
)


class Example(NamedTuple):
    before: bytes
    telegram: bytes
    after: bytes
    is_reply: bool


def guess_framing(examples: Sequence[Example]) -> OwnFraming | None:
    """The framing that most examples have, if it can be described."""
    shapes = Counter((len(each.before), len(each.after)) for each in examples)
    if not shapes:
        return None
    shape = shapes.most_common(1)[0][0]
    examples = [each for each in examples if (len(each.before), len(each.after)) == shape]
    if len({len(each.telegram) for each in examples}) < 2:
        return None
    at, size, format_, adds = next(_lengths(examples), (0, 0, "big", 0))

    def header(is_reply: bool) -> str:
        side = [each for each in examples if each.is_reply == is_reply] or examples
        pairs = _template([each.before for each in side], side)
        return " ".join(pairs[:at] + [LENGTH] * size + pairs[at + size :])

    try:
        return OwnFraming(
            header=header(False),
            reply_header=None if header(True) == header(False) else header(True),
            trailer=" ".join(_template([each.after for each in examples], examples)),
            length_format=format_,
            length_adds=adds,
        )
    except ValidationError:
        return None


def _lengths(examples: Sequence[Example]) -> Iterator[tuple[int, int, _Format, int]]:
    """The header's fields that grow with the telegram: offset, size, format and what they add."""
    for format_, size in _LENGTHS:
        for at in range(len(examples[0].before) - size + 1):
            fields = [each.before[at : at + size] for each in examples]
            if format_ != "digits":
                values = [int.from_bytes(field, format_) for field in fields]
            elif all(field.lstrip(b" ").isdigit() for field in fields):
                values = list(map(int, fields))
            else:
                continue
            adds = {v - len(each.telegram) for v, each in zip(values, examples, strict=True)}
            if len(adds) == 1 and -5 <= min(adds) <= 255:
                yield at, size, format_, min(adds)


def _template(parts: Sequence[bytes], examples: Sequence[Example]) -> list[str]:
    addresses = tuple(int(each.telegram[:2]) for each in examples)
    return [
        f"{column[0]:02x}" if len(set(column)) == 1 else ADDRESS if column == addresses else ANY
        for column in zip(*parts, strict=True)
    ]
