"""One target under atheris: `python -m tests.fuzz.worker TARGET DIRECTORY SECONDS`.

It goes on after an exception, and keeps the shortest input for each place that raised one.
"""

import random
import sys
import traceback
from pathlib import Path

import atheris

from tests.fuzz import targets
from tests.fuzz.awkward import with_awkward_value

HANG_SECONDS = 10
MEMORY_MB = 1024


def mutate(data, longest, seed):
    if seed % 4:
        return atheris.Mutate(data, longest)
    return with_awkward_value(data, random.Random(seed))[:longest]


def main(name, directory, seconds):
    corpus, found = Path(directory, "corpus"), Path(directory, "found")
    with atheris.instrument_imports(include=["euromap", "opcua_bridge", "asyncua.ua.ua_binary"]):
        target = targets.load(name)
    for number, seed in enumerate(target.SEEDS):
        (corpus / f"seed-{number}").write_bytes(seed)

    def run(data):
        try:
            target.run(data)
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            path = found / f"{type(error).__name__}-{Path(place.filename).stem}-{place.lineno}"
            if not path.exists() or len(data) < path.stat().st_size:
                path.write_bytes(data)
                trace = "".join(traceback.format_exception(error))
                path.with_suffix(".txt").write_text(trace, errors="backslashreplace")

    flags = {
        "max_total_time": seconds,
        "max_len": getattr(target, "LONGEST", 1024),
        "timeout": HANG_SECONDS,
        "rss_limit_mb": MEMORY_MB,
        "artifact_prefix": f"{found}/",
        "print_final_stats": 1,
    }
    arguments = [name, str(corpus), *(f"-{key}={value}" for key, value in flags.items())]
    atheris.Setup(arguments, run, custom_mutator=mutate)
    atheris.Fuzz()


if __name__ == "__main__":
    main(*sys.argv[1:])
