"""Fuzz the parsers, one after another.

Once a finding is mended, copy its input to tests/fuzz/findings/TARGET/, under a name that says
what it was: the tests replay every file there.
"""

import argparse
import re
import shutil
import subprocess
import sys

from tests.fuzz.support import ROOT
from tests.fuzz.targets import NAMES

WORK = ROOT / "build" / "fuzz"


def fuzz(name, seconds):
    """Print one target's line and its findings. Return whether it had none."""
    directory = WORK / name
    found, log = directory / "found", directory / "log.txt"
    shutil.rmtree(found, ignore_errors=True)
    found.mkdir(parents=True)
    (directory / "corpus").mkdir(exist_ok=True)
    command = [sys.executable, "-m", "tests.fuzz.worker", name, str(directory), str(seconds)]
    with log.open("wb") as output:
        status = subprocess.run(command, cwd=ROOT, stdout=output, stderr=output).returncode
    counted = re.search(rb"number_of_executed_units: *(\d+)", log.read_bytes())
    executions = int(counted[1]) if counted else 0
    # libFuzzer also saves an input that was merely slow on a busy machine.
    inputs = [
        path
        for path in sorted(found.iterdir())
        if not path.suffix and not path.name.startswith("slow-unit-")
    ]
    print(f"{name:<20}{executions:>12,}{len(inputs):>10}")
    for path in inputs:
        trace = path.with_suffix(".txt")
        print(f"  {path.relative_to(ROOT)} (see {(trace if trace.exists() else log).name})")
    if status or not executions:
        print(f"  it ended early, with status {status}: see {log.relative_to(ROOT)}")
    return bool(executions) and not status and not inputs


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.fuzz", description=__doc__)
    parser.add_argument("--seconds", type=int, default=120, help="for each target (default 120)")
    parser.add_argument("targets", nargs="*", metavar="TARGET", help=f"of {', '.join(NAMES)}")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.targets if name not in NAMES]:
        parser.error(f"no target {unknown[0]}; the targets are {', '.join(NAMES)}")
    if arguments.seconds < 1:
        parser.error("--seconds is at least 1")
    sys.stdout.reconfigure(line_buffering=True)
    print(f"{'target':<20}{'executions':>12}{'findings':>10}")
    clean = [fuzz(name, arguments.seconds) for name in arguments.targets or NAMES]
    return 0 if all(clean) else 1


if __name__ == "__main__":
    sys.exit(main())
