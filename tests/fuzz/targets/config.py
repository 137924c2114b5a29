"""The config file: encodings, YAML, every section, and the explanation of mistakes."""

from opcua_bridge.config.document import ConfigError, read_document
from opcua_bridge.runtime.config import load_config
from tests.fuzz.support import ROOT, attempt, saved

EXAMPLE = (ROOT / "examples" / "bridge.yaml").read_text()
SEEDS = [
    EXAMPLE.encode(),
    "server:\r\n\tlisten: '[::]:1'\r\n  anonymous: Observer # ä".encode("utf-16"),
    b"server: {security: [none], hostnames: a.b, limits: {sessions: 5}}\nhistory: {days: 1}",
    b"web: {listen: 0.0.0.0:80, tls: true, proxies: [192.0.2.0/24]}",
    b"uplink: {url: 'mqtts://b:1', publisher: p, username: u, password_file: named}",
    b"links:\n a: &a {protocol: euromap17, url: COM1, echo: auto, devices: {d: {address: 1,"
    b" channels: [1, 5-8], writable: yes, on_request: {values: {3.SA: 1}}}}}\n b: {<<: *a}",
    b"links: {a: {protocol: euromap15, url: COM1, framing: bitbus, devices: {d: {address: 1,"
    b" writable: on, assumed_layouts: on, spc: {sample_size: 2}, time_zone: UTC, licence: named,"
    b" telegram_size: 99, variables: [{name: S1, type: text}], layouts: named, profile: named}}}}",
    b"links: {a: {protocol: euromap75, url: 'powerlink://n', cycle: 0.01, devices: {d: {address: 1,"
    b" channels: {1: {digits: 2}}, shot: {trigger: status, bit: 3, limit: 9}, profile: named}}}}",
]
LONGEST = 1000


def leaves_the_directory(data, key=""):
    """Whether it names a file that is not ours to open: that could be a port, or a pipe."""
    if isinstance(data, dict):
        return any(leaves_the_directory(value, key) for key, value in data.items())
    opened = key in ("profile", "layouts", "licence") or key.endswith("_file")
    return opened and isinstance(data, str) and "/" in data


def run(data):
    saved("named", b"{}")
    path = saved("bridge.yaml", data)
    document = attempt(ConfigError, read_document, path)
    if document is None or leaves_the_directory(document.data):
        return
    try:
        load_config(path).model_dump_json(warnings=False, exclude={"links"})
    except ConfigError as error:
        assert error.mistakes
        for mistake in error.mistakes:
            assert mistake.cause and mistake.line >= 1 and str(mistake).isprintable()
