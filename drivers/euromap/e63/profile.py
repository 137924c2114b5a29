"""What a machine's tokens mean. The shipped profile is `data/standard.yaml`."""

import re
from collections.abc import Iterable
from functools import cache, lru_cache
from importlib.resources import files
from typing import Annotated, Literal

import yaml
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from euromap.e63.syntax import check_token, is_token

Role = Literal[
    "status",
    "clock",
    "job_number",
    "part_number",
    "data_set_number",
    "operator",
    "cavities",
    "target_parts",
    "parts",
    "reject_parts",
    "cycle_counter",
    "cycle_time",
]
_Mode = Literal["set_up", "manual", "semi_automatic", "automatic"]
_Production = Literal[
    "producing",
    "preparation",
    "target_reached",
    "interrupted",
    "waiting_for_job",
    "waiting_for_production",
]


def check_pattern(text: str) -> str:
    """A token, in which each * stands for any characters."""
    if text in ("DATE", "TIME", "COUNT"):
        raise ValueError(f"{text} is a column of every report, not a token")
    plain = re.sub(r"^\*", "A", text).replace("*", "1")
    return text if "*" in text and text.count("*") <= 4 and is_token(plain) else check_token(text)


@lru_cache(maxsize=1024)
def _compiled(pattern: str) -> re.Pattern[str]:
    return re.compile(re.escape(pattern).replace(r"\*", ".*"))


def matches(token: str, patterns: Iterable[str]) -> bool:
    return any(
        _compiled(each).fullmatch(token) if "*" in each else each == token for each in patterns
    )


_Token = Annotated[str, AfterValidator(check_token)]
_Patterns = tuple[Annotated[str, AfterValidator(check_pattern)], ...]
_Tokens = Annotated[
    tuple[_Token, ...], BeforeValidator(lambda value: [value] if isinstance(value, str) else value)
]


class Profile(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    roles: dict[Role, _Tokens] = {}
    meanings: dict[_Token, Annotated[str, Field(max_length=64)]] = {}
    read: _Patterns = ()
    required: _Tokens = ()
    texts: _Patterns = ()
    bare: _Patterns = ()
    modes: dict[str, _Mode] = {}
    production: dict[str, _Production] = {}
    units: dict[str, str] = {}
    seconds: dict[str, Annotated[float, Field(gt=0)]] = {}

    def completed(self) -> "Profile":
        """Over the standard's profile. Tables are merged entry by entry, and lists replaced."""
        base = standard_profile()
        changes = {name: getattr(self, name) for name in self.model_fields_set}
        for name, value in changes.items():
            if isinstance(value, dict):
                changes[name] = getattr(base, name) | value
        return base.model_copy(update=changes)

    def unit(self, spelling: str) -> str:
        return self.units.get(spelling.lower(), spelling)


@cache
def standard_profile() -> Profile:
    text = files("euromap.e63").joinpath("data/standard.yaml").read_text(encoding="utf-8")
    return Profile.model_validate(yaml.safe_load(text))
