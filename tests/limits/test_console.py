"""The limits of the console and of alarms (docs/limits.md)."""

import asyncio
import io
import json

import pytest
from argon2 import PasswordHasher

from opcua_bridge.access import users
from opcua_bridge.model import Role
from tests.access.support import PASSWORD
from tests.limits.bridge import answer, http_status
from tests.limits.caps import GOOD, KIB, MIB, Limit, each_of
from tests.limits.plant import ALARMED, WITNESS, ZONES
from tests.support.plant import eventually
from tests.web.support import fetch, sign_in

pytestmark = pytest.mark.asyncio(loop_scope="session")


async def in_chunks(data):
    """No header announces its length."""
    yield data


def body(send):
    async def attempt(bridge, size):
        data = json.dumps({"command": "imm1.DataSets.List"}).ljust(size).encode()
        return await answer(bridge.browser().post("/api/call", data=send(data)))

    return attempt


def upload(send):
    async def attempt(bridge, size):
        browser, url = bridge.browser(), f"/api/data-sets/file?device=imm1&name={send.__name__}"
        said = await answer(browser.put(url, data=send(b"u" * size)))
        async with browser.get(url) as response:
            assert await response.read() == b"u" * 2 * MIB
        return said

    return attempt


async def address(bridge, length):
    return await http_status(await bridge.web_socket(), "/healthz?".ljust(length, "x"))


def trend(query):
    async def attempt(bridge, amount):
        return await answer(bridge.browser().get("/api/trend", params=query(amount)))

    return attempt


async def connections(bridge, count):
    await bridge.reset()

    async def served():
        """The bridge may not have seen yet that earlier ones are closed."""
        socket = await bridge.web_socket()
        return await http_status(socket) == GOOD and socket

    sockets = [await eventually(served) for _ in range(count - 1)]
    said = await http_status(await bridge.web_socket())
    assert await http_status(sockets[0]) == GOOD
    return said


async def raise_alarms(bridge, name, count):
    """Gives the console's page of alarms, once that many are active."""
    device, peer = getattr(bridge.plant, name), await bridge.connect()
    for zone in ZONES:
        word = (2**count - 1) >> 32 * (zone - 1) & 0xFFFFFFFF
        device.set("SW", word, zone)

    async def seen():
        words = [await peer.value(f"{name}.Channels.{zone:02}.SW") for zone in ZONES]
        return sum(word.bit_count() for word in words) == count

    await eventually(seen)
    return (await fetch(bridge.browser(), "/api/alarms"))[1]


async def comment(bridge, length):
    listed = (await raise_alarms(bridge, ALARMED[0], 2))["alarms"][0]
    form = {key: listed[key] for key in ("device", "key", "event")} | {"comment": "c" * length}
    return await answer(bridge.browser().post("/api/acknowledge", json=form))


SERIES = trend(lambda count: {"points": ",".join([WITNESS] * count), "span": 60})
SPAN = trend(lambda seconds: {"points": WITNESS, "span": seconds})

LIMITS = [
    Limit("body", 64 * KIB, body(io.BytesIO), "413: .*at most 65536 bytes"),
    Limit("body in chunks", 64 * KIB, body(in_chunks), "413: .*at most 65536 bytes"),
    Limit("upload", 2 * MIB, upload(io.BytesIO), "413: .*at most 2097152 bytes"),
    Limit("upload in chunks", 2 * MIB, upload(in_chunks), "413: .*at most 2097152 bytes"),
    Limit("address", 8190, address, "400"),
    Limit("values of a trend", 8, SERIES, "400: points.*at most 8"),
    Limit("span of a trend", 366 * 86400, SPAN, "400: span.*31622400"),
    Limit("connections", 200, connections, "closed"),
    Limit("alarm comment", 1000, comment, "BadInvalidArgument: .*at most 1000 characters"),
]


@each_of(LIMITS)
async def test_the_edge_is_served_and_one_more_is_refused(bridge, limit, record_property):
    await limit.check(bridge, record_property)


async def test_a_fifth_upload_is_refused_while_four_are_under_way(bridge):
    browser, finish = bridge.browser(), asyncio.Event()

    async def slowly():
        yield b"begun"
        await finish.wait()

    url = "/api/data-sets/file?device=imm1&name=crowd"
    sent = [asyncio.create_task(answer(browser.put(url, data=slowly()))) for _ in range(5)]
    (refused,), others = await asyncio.wait(sent, return_when=asyncio.FIRST_COMPLETED)
    finish.set()
    assert refused.result().startswith("503: 4 files are being added")
    assert await asyncio.gather(*others) == [GOOD] * 4


async def test_a_device_holds_200_alarms_and_the_page_lists_500(bridge):
    steps = [(0, 200, 200), (0, 201, 200), (1, 200, 400), (2, 100, 500), (2, 101, 501)]
    for device, raised, total in steps:
        page = await raise_alarms(bridge, ALARMED[device], raised)
        assert (page["total"], len(page["alarms"])) == (total, min(total, 500))

    # The one that was crowded out is still active, and must not displace the next at each poll.
    later = await raise_alarms(bridge, ALARMED[1], 199)
    before, after = (
        {each["event"] for each in listed["alarms"] if each["device"] == ALARMED[0]}
        for listed in (page, later)
    )
    await raise_alarms(bridge, ALARMED[0], 0)
    assert len(before & after) >= 199


async def test_a_link_keeps_200_frames(bridge):
    async def frames():
        frames = (await fetch(bridge.browser(), "/api/wire?link=line"))[1]["frames"]
        return frames[-1]["number"] > 200 and frames

    assert len(await eventually(frames)) == 200


async def test_the_session_unused_for_longest_ends_at_20_of_a_user_and_at_100(bridge, monkeypatch):
    async def begin(name):
        browser = bridge.browser()
        assert (await sign_in(browser, name, PASSWORD)).status == 200
        return browser

    async def ended(browsers):
        names = [(await fetch(each, "/api/session"))[1]["user"] for each in browsers]
        return [number for number, name in enumerate(names) if name is None]

    monkeypatch.setattr(users, "_HASHER", PasswordHasher(1, 8, 1))  # A hash states its own cost.
    for name in "abcdef":
        users.Users(bridge.directory / "state").add(name, Role.observer, PASSWORD)
    browsers = [await begin("a") for _ in range(20)]
    assert await ended(browsers) == []
    browsers.append(await begin("a"))
    assert await ended(browsers) == [0]
    browsers += [await begin(name) for name in "bcde" * 20]
    assert await ended(browsers) == [0]
    browsers.append(await begin("f"))
    assert await ended(browsers) == [0, 1]
