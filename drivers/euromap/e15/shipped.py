"""The data files that come with the driver."""

from importlib.resources import files
from typing import Any

import yaml


def read_shipped(name: str) -> Any:
    """Every scalar stays text, so that `013` becomes thirteen and not octal."""
    text = files("euromap.e15").joinpath("data", f"{name}.yaml").read_text("utf-8")
    return yaml.load(text, getattr(yaml, "CBaseLoader", yaml.BaseLoader))
