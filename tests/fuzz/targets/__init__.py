"""One module for each group of parsers, with `SEEDS` and `run(data)`.

`run` lets a parser return, or raise the error that it declares. Any other exception, a failed
assertion or a hang is a finding. A module may set `LONGEST`, the most bytes of an input.
"""

import importlib
import pkgutil

NAMES = [module.name for module in pkgutil.iter_modules(__path__)]


def load(name):
    return importlib.import_module(f"{__name__}.{name}")
