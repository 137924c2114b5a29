import codecs
import json
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from opcua_bridge.cli import main
from opcua_bridge.config import document
from opcua_bridge.config.document import ConfigError
from opcua_bridge.protocols import PACKAGES
from opcua_bridge.runtime.config import load_config
from tests.support.tools import ROOT

SAMPLE = """\
links:
  bus1:
    protocol: euromap17
    url: /dev/ttyUSB0
    devices:
      tcu1: {address: 8, writable: false, description: Kühlung € 1}
"""


def load(tmp_path, content):
    path = tmp_path / "bridge.yaml"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return load_config(path)


def mistakes(tmp_path, content):
    with pytest.raises(ConfigError) as caught:
        load(tmp_path, content)
    return str(caught.value).replace(f"{tmp_path}/", "").splitlines()


def test_the_defaults_are_closed(tmp_path):
    config = load(tmp_path, SAMPLE.replace(", writable: false", ""))
    assert (config.server.security, config.server.anonymous) == (("encrypted",), "none")
    assert config.web is None
    assert not config.links["bus1"].devices["tcu1"].writable
    assert (config.state, config.certificates) == (tmp_path / "state", tmp_path / "certificates")


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + SAMPLE.encode(),
        SAMPLE.encode("utf-16"),
        codecs.BOM_UTF16_BE + SAMPLE.encode("utf-16-be"),
        SAMPLE.encode("utf-16-le"),
        SAMPLE.encode("cp1252"),
        SAMPLE.replace("\n", "\r\n"),
        SAMPLE.replace("\n", "\r") + "\x1a",
        SAMPLE.replace("\n", "\t\n"),
        SAMPLE.replace("  ", "\xa0\xa0"),
        f"---\n{SAMPLE}...\n",
        f"```yaml\n{SAMPLE}```\n",
        SAMPLE.replace("address: 8", "address: 08"),
        SAMPLE.replace("address: 8", "address: '8'"),
        SAMPLE.replace("false", "no"),
        SAMPLE.replace("false", "OFF"),
        SAMPLE.replace("euromap17", "EUROMAP 17"),
        SAMPLE + "    parity: Even\n    echo: Auto\n",
    ],
)
def test_a_file_means_the_same_however_it_was_saved(tmp_path, saved):
    assert load(tmp_path, saved) == load(tmp_path, SAMPLE)
    assert load(tmp_path, saved).links["bus1"].devices["tcu1"].description == "Kühlung € 1"


def test_a_leading_zero_is_not_octal(tmp_path):
    config = load(tmp_path, SAMPLE.replace("address: 8", "address: 010"))
    assert config.links["bus1"].devices["tcu1"].address == 10


def test_anchors_and_merges_work(tmp_path):
    text = SAMPLE.replace("tcu1: {", "tcu1: &tcu {poll: 5, ") + "      tcu2: {<<: *tcu, address: 9}"
    second = load(tmp_path, text).links["bus1"].devices["tcu2"]
    assert (second.address, second.poll) == (9, 5)


def test_every_mistake_is_reported_at_once(tmp_path):
    text = """\
server: {anonymus: none}
links:
  a:
    protocol: euromap17
    url: tcp://gateway
    devices:
      one: {address: 08, writeable: yes}
      two: {address: 8, poll: "1,5"}
      two: {address: 9}
      Plant: {address: 100}
  b:
    protocol: euromap15
    url: tcp://machine:5000
    devices:
      one: {address: 1}
  c: {protocl: euromap17}
"""
    assert mistakes(tmp_path, text) == [
        "bridge.yaml:1: server.anonymus: unknown key; did you mean anonymous?",
        "bridge.yaml:5: links.a.url: 'tcp://gateway' has no port; write tcp://gateway:PORT",
        "bridge.yaml:7: links.a.devices.one.writeable: unknown key; did you mean writable?",
        "bridge.yaml:8: links.a.devices.two.address: one has the address 8 too",
        "bridge.yaml:8: links.a.devices.two.poll: needs a number, not '1,5'; "
        "write the decimal sign as a point",
        "bridge.yaml:9: links.a.devices.two: this name is used twice, first on line 8",
        "bridge.yaml:10: links.a.devices.Plant: this name is taken by the folder of all devices",
        "bridge.yaml:10: links.a.devices.Plant.address: "
        "should be less than or equal to 99, not '100'",
        "bridge.yaml:11: links.b.framing: this key is required",
        "bridge.yaml:15: links.b.devices.one: the link a has a device of this name too",
        "bridge.yaml:16: links.c.protocl: unknown key; did you mean protocol?",
        "bridge.yaml:16: links.c.url: this key is required",
        "bridge.yaml:16: links.c.devices: this key is required",
    ]


def test_a_tab_is_reported_with_the_other_mistakes(tmp_path):
    text = SAMPLE.replace("    url", "\turl").replace("writable", "writeable")
    assert mistakes(tmp_path, text) == [
        "bridge.yaml:4: links.bus1.url: a tab indents this line; YAML needs spaces",
        "bridge.yaml:6: links.bus1.devices.tcu1.writeable: unknown key; did you mean writable?",
    ]


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n}: &a{n} [*a{n - 1}, *a{n - 1}]\n" for n in range(1, 19))
TOWER = "a0: &a0 [x]\n" + "".join(f"a{n}: &a{n} [*a{n - 1}]\n" for n in range(1, 30))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "the file is empty"),
        ("- a", "needs `key: value` lines"),
        ("links: {a: b", "not YAML"),
        ("links: {}\n---\nlinks: {}", "second document"),
        ("links: !!python/object:os.system {}", "tags such as"),
        ("links: &a {b: *a}", "no complete &a"),
        ("[a]: b", "a key must be a plain name"),
        ("state: a\x07", "control character"),
        (b"state: \xc3\xbc\n# \xfc", "not text in UTF-8"),
        (b"state: \x81\x8d", "not text in UTF-8"),
        ("#" * (document.SIZE_LIMIT + 1), "larger than 1048576 bytes"),
        ("[" * (document.DEPTH_LIMIT + 2) + "]" * (document.DEPTH_LIMIT + 2), "deeper than 20"),
        ("[" * 500_000, "nest"),
        (TOWER, "deeper than 20"),
        (BOMB, "more than 200000 values"),
        (SAMPLE + SAMPLE[7:].replace("bus1", "b").replace("tcu1", "t"), "has this url too"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_an_unusable_file_is_refused_with_line_and_cause(tmp_path, text, cause):
    (first, *_) = mistakes(tmp_path, text)
    assert re.match(r"bridge\.yaml:\d+: ", first)
    assert cause in first


@given(
    st.integers(0, len(SAMPLE)), st.integers(0, 12), st.text(" \n\t:-&*![]{},#'\"<a0", max_size=6)
)
def test_any_damage_gives_a_config_or_the_declared_error(tmp_path, at, cut, inserted):
    try:
        config = load(tmp_path, SAMPLE[:at] + inserted + SAMPLE[at + cut :])
    except ConfigError as error:
        assert all(mistake.line >= 1 and mistake.cause for mistake in error.mistakes)
    else:
        assert not any(d.writable for link in config.links.values() for d in link.devices.values())


def test_check_prints_the_effective_settings(tmp_path, capsys):
    load(tmp_path, SAMPLE)
    assert main(["check", str(tmp_path / "bridge.yaml"), "--json"]) == 0
    settings = json.loads(capsys.readouterr().out)
    assert settings["server"]["listen"] == "0.0.0.0:4840"
    link = settings["links"]["bus1"]
    assert (link["baud"], link["parity"], link["echo"]) == (9600, "even", "auto")
    assert link["devices"]["tcu1"]["poll"] == 1


@pytest.mark.parametrize("command", ["check", "run"])
def test_a_bad_config_exits_2(tmp_path, capsys, command):
    assert main([command, str(tmp_path / "absent.yaml")]) == 2
    assert "absent.yaml:1: cannot read the file: No such file" in capsys.readouterr().err


def test_the_example_config_is_valid():
    links = load_config(ROOT / "examples" / "bridge.yaml").links
    assert {link.protocol for link in links.values()} == PACKAGES.keys()


def test_a_wrong_protocol_hides_no_other_mistake(tmp_path):
    text = SAMPLE.replace("euromap17", "euromap71").replace("writable", "writeable")
    first, second = mistakes(tmp_path, text)
    assert first.startswith("bridge.yaml:3: links.bus1.protocol: 'euromap71' is not one of")
    assert second.endswith("tcu1.writeable: unknown key; did you mean writable?")


def test_a_file_indented_with_tabs_alone_shows_no_mistake_that_it_lacks(tmp_path):
    second = SAMPLE.removeprefix("links:\n").replace("1", "2").replace("map27", "map17")
    text = (SAMPLE + second.replace("USB0", "USB1")).replace("  ", "\t")
    found = mistakes(tmp_path, text)
    assert [line.split(": ")[-1] for line in found] == [
        "a tab indents this line; YAML needs spaces"
    ] * 10


def test_a_block_whose_lines_are_commented_out_has_its_defaults(tmp_path):
    config = load(tmp_path, "server:\n#  anonymous: engineer\nhistory:\nlinks:\n")
    assert (config.server.anonymous, config.history.enabled, config.links) == ("none", True, {})
    assert "needs true or false" in mistakes(tmp_path, SAMPLE.replace("false", ""))[0]


def test_a_missing_space_and_a_key_on_the_wrong_level_are_named(tmp_path):
    text = SAMPLE.replace("writable: false", "writable:true") + "    poll: 2\n"
    first, second = mistakes(tmp_path, text)
    assert first.endswith("put a space after the colon")
    assert second.endswith("it belongs on each device, not on its link")


def test_a_wrong_protocol_causes_no_false_mistake(tmp_path):
    link = "{protocol: modbus, url: 'tcp://h:1', devices: {imm: {address: 1, variables: [S031]}}}"
    (only,) = mistakes(tmp_path, f"links: {{hall: {link}}}")
    assert "'modbus' is not one of" in only
