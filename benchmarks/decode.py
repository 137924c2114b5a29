"""`decode` on a large capture: CPU time and peak memory, beside dpkt reading the same packets."""

import os
import struct
import subprocess
import sys
import tempfile
from itertools import count
from pathlib import Path

from tests.capture.support import TELEGRAMS, dialogue, pcap, segments

BASELINE = """
import sys, dpkt
for _, packet in dpkt.pcap.Reader(open(sys.argv[1], "rb")):
    dpkt.ethernet.Ethernet(packet)
"""


def polling():
    """A central computer's polls. The counters differ each time."""
    for parts in count():
        counters = b"07106%012d%012d000007001250004" % (0, parts)
        yield from dialogue("length16", [*TELEGRAMS[2:7], counters])


def uploading():
    """Data sets in Netstal's large telegrams."""
    yield from dialogue("length16", [b"075820102401024", b"076820102401024"])
    for number in count():
        block = b"%04d" % (number % 10000)
        yield from dialogue("length16", [b"07022" + block, b"07122" + block + os.urandom(1015)])


def write_capture(path, messages, size):
    with path.open("wb") as file:
        file.write(pcap([]))
        for number, packet in enumerate(segments(messages)):
            times = divmod(number * 1000, 1_000_000)
            file.write(struct.pack("<4I", *times, len(packet), len(packet)) + packet)
            if not number % 1000 and file.tell() >= size:
                return number + 1
    return 0


def measure(name, *arguments):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = subprocess.Popen([sys.executable, *arguments], **quiet)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    seconds = usage.ru_utime + usage.ru_stime
    print(f"{name:<28}{seconds:7.1f} s of CPU{usage.ru_maxrss / 1024:6.0f} MB", flush=True)


def compare(messages, megabytes):
    with tempfile.TemporaryDirectory() as directory:
        path = Path(directory, "capture.pcap")
        frames = write_capture(path, messages(), megabytes * 1_000_000)
        print(f"{messages.__name__}: {megabytes} MB, {frames:,} frames", flush=True)
        measure("decode --json", "-m", "opcua_bridge", "decode", path, "--json")
        measure("dpkt, only parsing packets", "-c", BASELINE, path)


if __name__ == "__main__":
    compare(polling, 20)
    compare(uploading, 500)
