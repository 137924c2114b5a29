"""A EUROMAP 63 report that is read while it grows, and again after it has been rewritten."""

from euromap.e63.tail import Tail, report_record
from tests.fuzz.support import options

SEEDS = [
    b'\7DATE,@T,COUNT\r\n20260101,"a",1\r\n20260101,\r\n "b",2\r\n'
    b'DATE,@T,COUNT\r\n20260102,"c",1\r\n',
    b"\1" + b"20260101,1,5\n20260101,2,6\r20260101,3\n\n20260101,4,8,\n",
]
LONGEST = 1000


class OneFile:
    """In place of a Folder."""

    names = ("R.DAT",)

    def __init__(self, data):
        self.data = data

    def signature(self, name):
        return (len(self.data), 0, 0) if name in self.names else None

    def read(self, name, offset, limit):
        return self.data[offset : offset + limit]


def run(data):
    step, data = options(data, 1)
    tail, offsets = Tail("R", report_record), [0]
    tail.resume(tail.position, ("DATE", "@T", "COUNT"))
    for size in (*range(0, len(data), step + 5), len(data)):
        if batch := tail.read(OneFile(data[:size]), "cp850"):
            tail.accept(batch)
            offsets += [position.offset for _, position in batch.records]
    assert offsets == sorted(set(offsets)) and offsets[-1] <= len(data)
    tail.resume(tail.position, tail.columns)
    again = tail.read(OneFile(data), "cp850")
    assert all(position.offset > offsets[-1] for _, position in again.records)
    tail.read(OneFile(data[::2]), "cp850")
