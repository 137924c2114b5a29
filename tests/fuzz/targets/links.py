"""The addresses of all links, and the removal of a two-wire line's echo."""

from euromap.e75 import address as e75
from euromap.link import address as stream
from euromap.link.echo import EchoFilter
from opcua_bridge.config.base import parse_endpoint
from tests.fuzz.support import as_text, attempt, options, pick, pieces

URLS = [
    b"tcp://192.0.2.1:5000",
    b"tcp://[2001:db8::1]:23/",
    b"/dev/ttyUSB0",
    b"tcp-listen://[::]:5001?peer=192.0.2.0/28",
    b"COM3",
    b"ethercat://eth1?netns=/run/netns/a",
    b"powerlink://node.example:3819",
    b"varan:///image",
    b"[::]:4840",
]
SEEDS = [*(b"\0\0" + url for url in URLS), b"\1\2\x04\x021000PV|\x06|\x04", b"\2\1abcd|ab|cd"]
LONGEST = 200


def bracketed(address):
    return (
        f"[{address.host}]:{address.port}"
        if ":" in address.host
        else f"{address.host}:{address.port}"
    )


def addresses(text):
    found = attempt(ValueError, stream.parse_url, text)
    if isinstance(found, stream.TcpAddress):
        assert 1 <= found.port <= 65535
        assert stream.parse_url(f"tcp://{bracketed(found)}") == found
    found = attempt(ValueError, e75.parse_url, text)
    if isinstance(found, e75.PowerlinkAddress):
        assert 1 <= found.port <= 65535
        assert e75.parse_url(f"powerlink://{bracketed(found)}") == found
    if endpoint := attempt(ValueError, parse_endpoint, text):
        assert parse_endpoint(str(endpoint)) == endpoint


def heard(echo, data, size):
    return b"".join(map(echo.received, pieces(data, size)))


def echoes(parts, mode, size):
    """The parts are what is sent and what is answered, in turn."""
    echo, noisy = EchoFilter(mode), EchoFilter(mode)
    for sent, answer in zip(parts[::2], parts[1::2], strict=False):
        echo.sent(sent)
        assert heard(echo, answer if mode is False else sent + answer, size) == answer
        assert not echo.take_damage()
        noisy.sent(sent)
        heard(noisy, answer, size)
    noisy.forget()
    noisy.sent(b"request")
    assert heard(noisy, b"answer" if mode is False else b"requestanswer", size) == b"answer"


def run(data):
    mode, size, data = options(data, 2)
    addresses(as_text(data))
    echoes(data.split(b"|"), pick((False, True, "auto"), mode), size)
