"""Replacing a function of the C library for one process tree."""

import subprocess
from pathlib import Path

from tests.support.tools import tool


def preload(environment, directory, name):
    """Compiles `name`.c of this folder, and adds it to the environment."""
    library, source = directory / f"{name}.so", Path(__file__).with_name(f"{name}.c")
    subprocess.run([tool("cc", "gcc"), "-shared", "-fPIC", "-o", library, source], check=True)
    environment["LD_PRELOAD"] = f"{environment.get('LD_PRELOAD', '')} {library}".strip()
