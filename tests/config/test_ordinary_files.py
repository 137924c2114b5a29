"""Variables in paths, the files that a config names, and messages in our own words."""

import re

import pytest

from euromap.e17.profile import Bit, Parameter
from opcua_bridge.cli import main
from opcua_bridge.protocols import PACKAGES
from opcua_bridge.protocols import load as load_protocol
from opcua_bridge.runtime.config import Config
from tests.access.support import holder
from tests.config.test_reading import SAMPLE, load, mistakes

MACHINE = """\
links:
  hall:
    protocol: euromap15
    url: tcp://127.0.0.1:1
    framing: length16
    devices:
      imm1: {address: 1, profile: profile.yaml}
"""
AMPLIFIER = MACHINE.replace("15", "75").replace("tcp", "powerlink").replace("framing", "#")
CONTROLLER = SAMPLE.replace("address: 8", "address: 8, profile: profile.yaml")


@pytest.fixture
def check(tmp_path, capsys):
    def run(content, status):
        path = tmp_path / "bridge.yaml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        assert main(["check", str(path)]) == status
        return capsys.readouterr().err.replace(f"{tmp_path}/", "")

    return run


def test_variables_and_the_home_directory_are_expanded(tmp_path, monkeypatch):
    for name, value in {"STATE_DIR": "/srv/s", "HOME": "/home/me", "PORT": "4001"}.items():
        monkeypatch.setenv(name, value)
    monkeypatch.delenv("BROKER", raising=False)
    text = SAMPLE.replace("/dev/ttyUSB0", "tcp://gateway:$PORT").replace("€", "$PORT")
    text += "state: ${STATE_DIR}/a\ncertificates: ~/certs\n"
    config = load(tmp_path, text + "uplink:\n publisher: a\n url: mqtt://${BROKER:-broker}:1")
    assert (str(config.state), str(config.certificates)) == ("/srv/s/a", "/home/me/certs")
    assert config.links["bus1"].url == "tcp://gateway:4001"
    assert str(config.uplink.url) == "mqtt://broker:1"
    assert "$PORT" in config.links["bus1"].devices["tcu1"].description


@pytest.mark.parametrize("text", [MACHINE, CONTROLLER, AMPLIFIER], ids=["15", "17", "75"])
def test_the_path_of_a_profile_is_expanded(tmp_path, monkeypatch, text):
    monkeypatch.setenv("PROFILES", str(tmp_path))
    (tmp_path / "profile.yaml").write_text("{}")
    assert load(tmp_path, text.replace("profile.yaml", "'${PROFILES}/profile.yaml'")).links


@pytest.mark.parametrize("path", ["${A", "${A:?}", "${A B}", "${}", "${A:-${B}}"])
def test_a_variable_in_another_form_does_not_become_a_directory(tmp_path, path):
    assert mistakes(tmp_path, f"state: '{path}'\n{SAMPLE}") == [
        "bridge.yaml:1: state: write a variable as ${NAME} or ${NAME:-default}"
    ]


def test_a_home_directory_in_a_variable_is_expanded(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", "/home/me")
    monkeypatch.setenv("STATE_DIR", "~/s")
    assert str(load(tmp_path, "state: ${STATE_DIR}\n" + SAMPLE).state) == "/home/me/s"


def test_an_unset_variable_is_a_mistake_unless_the_directory_exists(tmp_path, monkeypatch):
    monkeypatch.delenv("NOT_SET", raising=False)
    text = "state: ${NOT_SET}\ncertificates: ~/certs\n"
    assert mistakes(tmp_path, text + SAMPLE.replace("/dev/ttyUSB0", "${NOT_SET}")) == [
        "bridge.yaml:1: state: the variable NOT_SET is not set",
        "bridge.yaml:6: links.bus1.url: the variable NOT_SET is not set",
    ]
    for name in "${NOT_SET}", "~/certs":
        (tmp_path / name).mkdir(parents=True)
    config = load(tmp_path, text)
    assert (config.state, config.certificates) == (tmp_path / "${NOT_SET}", tmp_path / "~/certs")


def test_check_tries_the_files_that_the_config_names(tmp_path, check):
    web = "web: {listen: '127.0.0.1:0', tls: {certificate: a.pem, key: a.key}}\n"
    uplink = "uplink: {url: 'mqtts://broker', publisher: a, ca_file: a.key}\n"
    (tmp_path / "a.key").write_bytes(holder("other", key=1).key_pem)
    assert check(web + uplink + "state: a.key/state", 2).splitlines() == [
        "bridge.yaml:1: web.tls: cannot use a.pem: No such file or directory",
        "bridge.yaml:2: uplink.ca_file: cannot use a.key: it holds no certificate",
        "bridge.yaml:3: state: a.key is a file, not a directory",
    ]
    (tmp_path / "a.pem").write_bytes(holder("web").pem)
    assert "the key in a.key is not its key" in check(web, 2)
    (tmp_path / "a.key").write_bytes(holder("web").key_pem)
    assert check(web, 0) == ""
    assert not (tmp_path / "state").exists()


def test_an_assumed_encoding_is_named_for_each_file(tmp_path, check):
    (tmp_path / "profile.yaml").write_bytes("parameters:\n SA: {name: Öl}".encode("cp1252"))
    cause = "the file is not UTF-8, so it was read as Windows-1252; save it as UTF-8"
    for _ in range(2):  # the second time, the profile comes from the cache
        assert check(CONTROLLER.encode("cp1252"), 0).splitlines() == [
            f"warning: bridge.yaml:6: {cause}",
            f"warning: profile.yaml:2: {cause}",
        ]


def test_a_machines_profile_means_what_its_writer_meant(tmp_path):
    (tmp_path / "profile.yaml").write_text(
        "extends: Netstal\npadding: BLANKS\nreasons:\nalarms: {0017: Oil, 18: Door}\n"
        "variables:\n  S999: {type: Number, description: , unit: }\n"
    )
    device = load(tmp_path, MACHINE.replace("{", "{description: , ")).links["hall"].devices["imm1"]
    profile = device.chosen_profile
    assert (device.description, profile.netstal_extensions, profile.padding) == ("", True, "blanks")
    assert profile.variable("S999").type == "number"
    numbers = ["  17", "17", "0017", "17  ", "0018", " 170"]
    assert list(map(profile.alarm, numbers)) == ["Oil"] * 4 + ["Door", None]


def test_a_controllers_profile_means_what_its_writer_meant(tmp_path):
    (tmp_path / "profile.yaml").write_text(
        "transfers:\nparameters:\n"
        "  SA: {description: , access: Read, type: INTEGER, poll: Slow, scope: Device, bits: }"
    )
    entry = load(tmp_path, CONTROLLER).links["bus1"].devices["tcu1"].profile.parameter("SA")
    assert (entry.access, entry.type, entry.poll, entry.scope) == (
        "read",
        "integer",
        "slow",
        "device",
    )


PYDANTIC = re.compile(
    r"Input|String should|Value error|valid (?!for)|validation|pattern|\^|[Tt]uple|Field"
    r"|\binstance\b|[Dd]ictionary|is not allowed here|another form"
)
VALUES = [
    "[a]",
    "{a: b}",
    "'?'",
    "-1",
    "1.5",
    "nan",
    "1e99",
    "",
    "''",
    "x" * 300,
    "[]",
    "[1, 2, 3]",
]


@pytest.mark.parametrize("value", VALUES, ids=lambda value: value[:9])
def test_no_text_of_pydantic_reaches_a_user(tmp_path, value):
    def block(model, *left_out):
        return "".join(f"{key}: {value}, " for key in model.model_fields if key not in left_out)

    said = []
    for name in "server", "history", "web", "uplink":
        annotation = Config.model_fields[name].annotation
        model = getattr(annotation, "__args__", [annotation])[0]
        said += mistakes(tmp_path, f"{name}: {{{block(model)} unknown: 1}}")
    for name in PACKAGES:
        link = load_protocol(name).config
        device = link.model_fields["devices"].annotation.__args__[1]
        keys = f"{block(link, 'protocol', 'devices')} devices: {{d: {{{block(device)}}}}}"
        said += mistakes(tmp_path, f"links: {{l: {{protocol: {name}, unknown: 1, {keys}}}}}")
    (tmp_path / "profile.yaml").write_text(
        f"a: 1\nparameters: {{SA: {{{block(Parameter, 'bits')} bits: {{0: {{{block(Bit)}}}}}}}}}"
    )
    said += mistakes(tmp_path, CONTROLLER)
    assert [line for line in said if PYDANTIC.search(line)] == []
