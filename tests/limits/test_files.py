"""The size and shape of the files that `opcua-bridge check` reads.

One reader serves the config and the files that it names, and a run reports on them all. So each
row of FILES is a file that one config names.
"""

import asyncio
import re

import pytest
import pytest_asyncio
import yaml

from tests.limits.caps import GOOD, MIB, Limit, each_of, run
from tests.limits.plant import LINKS

pytestmark = pytest.mark.asyncio(loop_scope="session")

LARGER = "the file is larger than 1048576 bytes"


async def check(directory, text):
    (directory / "bridge.yaml").write_text(text)
    return await run("check", "bridge.yaml", directory=directory)


def padded(size):
    return "{}\n#".ljust(size)


async def mistakes(directory, count):
    lines = (await check(directory, "links: {}\n" * (count + 1))).splitlines()
    assert all("used twice" in line for line in lines[:100])
    return "".join(lines[100:]) or GOOD


LIMITS = [
    Limit("size", MIB, lambda place, size: check(place, padded(size)), f"bridge.yaml:1: {LARGER}"),
    Limit("mistakes shown", 100, mistakes, "bridge.yaml:102: .*only the first 100"),
]


@each_of(LIMITS)
async def test_a_config_is_read_to_its_edge_and_no_further(tmp_path, limit, record_property):
    await limit.check(tmp_path, record_property)


def nested(levels):
    return f"spare: {'[' * levels}{']' * levels}"


def aliased(values):
    """The file's mapping and the outer list are two of the values, and each row is 1,000."""
    rows, rest = divmod(values - 2, 1000)
    return f"spare: [&row [{'0,' * 999}], {'*row,' * (rows - 1)}{'0,' * rest}]"


def long_text(length):
    return f"spare: {'x' * length}"


FILES = {
    "e15 profile": ("e15", "profile", padded, MIB, LARGER),
    "e15 layouts": ("e15", "layouts", padded, MIB, LARGER),
    "e17 profile": ("e17", "profile", padded, MIB, LARGER),
    "e75 profile": ("e75", "profile", padded, MIB, LARGER),
    "nesting": ("e17", "profile", nested, 20, "nested deeper than 20 levels"),
    "values": ("e17", "profile", aliased, 200_000, "more than 200000 values, aliases counted"),
    "text": ("e17", "profile", long_text, 4096, "a text has at most 4096 characters"),
}


def naming(files):
    """A config with a device for each link, key and file."""
    links = {
        f"link{n}": LINKS[link] | {"devices": {f"device{n}": {"address": 1, key: file}}}
        for n, (link, key, file) in enumerate(files)
    }
    return yaml.safe_dump({"links": links})


@pytest_asyncio.fixture(scope="module", loop_scope="session")
async def said(tmp_path_factory):
    """At the edges, and past them."""

    async def check_all(step):
        directory = tmp_path_factory.mktemp("files")
        for name, (_, _, make, edge, _) in FILES.items():
            (directory / name).write_text(make(edge + step))
        return await check(directory, naming((*row[:2], name) for name, row in FILES.items()))

    return await asyncio.gather(check_all(0), check_all(1))


@pytest.mark.parametrize("name", FILES)
async def test_a_named_file_is_read_to_its_edge_and_no_further(said, name):
    """No key takes such shapes as these: a file that was read to its end has that one mistake."""
    at_the_edge, past_it = (re.findall(rf"/{name}:1: (.*)", each) for each in said)
    assert all(each.startswith("spare: unknown key") for each in at_the_edge)
    assert len(past_it) == 1
    assert past_it[0].endswith(FILES[name][-1])


async def test_small_files_that_stand_for_much_stay_within_the_caps(tmp_path):
    keys = ",".join(f"k{n}: 0" for n in range(60_000))
    word = {"bits": {bit: {"name": f"Bit{bit}"} for bit in range(32)}}
    words = {first + second: word for first in "ABCDEFGHIJKLMNOPQRST" for second in "0123456789"}
    files = {
        "texts": f"spare: [&a {'x' * 4096}, {'*a,' * 190_000}]",
        "merges": f"spare: {{a: &a {{{keys}}}, b: {{<<: [*a, {'{},' * 70_000}]}}}}",
        "words": yaml.safe_dump({"parameters": words}),
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    named = [
        ("e17", "profile", name) for name in ["texts", "merges", "/dev/zero", *["words"] * 200]
    ]
    said = await check(tmp_path, naming([*named, ("e15", "profile", "x" * 300)]))
    assert re.search(r"/texts:1: .*more than 200000 values", said)
    assert re.search(r"/merges:1: spare: unknown key", said)
    assert re.search(rf"/dev/zero:1: {LARGER}", said)
    assert re.search(r"device203.profile: .* is neither a file", said)
    assert "words" not in said.replace(str(tmp_path), "")
