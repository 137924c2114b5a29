"""The link's keys and a user's profile. Nothing here is opened."""

import pytest

from opcua_bridge.config.document import ConfigError
from opcua_bridge.runtime.config import load_config
from tests.protocols.euromap75.rig import config
from tests.support.plant import write_config


def link_of(directory, url="varan:///none", **settings):
    return load_config(write_config(directory, config(url, **settings))).links["cavity"]


@pytest.mark.parametrize(
    ("url", "period"),
    [("ethercat://enp3s0.7", 0.001), ("PowerLink://[::1]", 0.05), ("varan:///dev/varan0", 0.001)],
)
def test_each_bus_has_its_default_cycle(tmp_path, url, period):
    text = f"links: {{a: {{protocol: EUROMAP 75, url: '{url}', devices: {{b: {{address: 1}}}}}}}}"
    assert load_config(write_config(tmp_path, text)).links["a"].period == period


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"url": "tcp://host:1"}, "is not ethercat://INTERFACE, powerlink"),
        ({"url": "ethercat://"}, "is not an interface's name"),
        ({"url": "ethercat://" + "x" * 64}, "1 to 15 characters"),
        ({"url": "ethercat://a?b=c"}, "only ?netns="),
        ({"url": "powerlink://host:0"}, "port 1 to 65535"),
        ({"url": "powerlink://host:99999"}, "is not powerlink://HOST"),
        ({"url": "varan://relative"}, "varan:///PATH"),
        ({"devices": {"a": {"address": 1}, "b": {"address": 2}}}, "a link of its own"),
        ({"url": "powerlink://host", "link": {"byte_order": "big"}}, "VARAN only"),
        ({"link": {"cycle": 0.0001}}, "cycle"),
        ({"address": 0}, "address"),
        ({"shot": {"trigger": "status"}}, "need each other"),
        ({"shot": {"trigger": "alarm", "level": 3}}, "belongs to `trigger: level`"),
        ({"shot": {"limit": 0.5}}, "more than `before` and `after`"),
        ({"shot": {"limit": 1001}}, "at most 100000 samples"),
        ({"shot": {"levl": 1}}, "did you mean level?"),
        ({"channels": {129: {"unit": "bar"}}}, "128"),
        ({"profile": "absent.yaml"}, "absent.yaml"),
    ],
)
def test_a_mistake_is_named(tmp_path, settings, words):
    with pytest.raises(ConfigError) as refusal:
        link_of(tmp_path, **settings)
    assert words in str(refusal.value)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("control_bits: {16: Zero}", "15"),
        ("control_bits: {1: a.b}", "a bit's name"),
        ("status_bits: {1: Same, 2: Same}", "the same name"),
        ("channels: {1: {value: 6000, type: int16}}", "as in 6000h/17"),
        ("channels: {1: {value: 6000h/256, type: int16}}", "up to 255"),
        ("channels: {1: {value: 6000h/1, type: word}}", "not one of int8"),
        ("channels: {1: {value: 6000h/1, type: int8, scale: 0}}", "a scale is"),
        ("channels: {2: {value: 6000h/1, type: int8}}", "without gaps"),
        ("control_bit: {}", "did you mean control_bits?"),
    ],
)
def test_a_mistake_in_a_profile_has_that_file_and_line(tmp_path, line, words):
    (tmp_path / "amp.yaml").write_text(f"range_bits: [1]\n{line}\n")
    with pytest.raises(ConfigError) as refusal:
        link_of(tmp_path, profile="amp.yaml")
    assert "amp.yaml:2" in str(refusal.value)
    assert words in str(refusal.value)


def test_varan_takes_no_profile_with_channels(tmp_path):
    (tmp_path / "amp.yaml").write_text("channels: {1: {value: 6000h/1, type: int8}}")
    with pytest.raises(ConfigError, match="mapping is fixed"):
        link_of(tmp_path, profile="amp.yaml")


def test_an_edit_of_the_profile_is_a_change_of_the_link(tmp_path):
    links = []
    for name in ("Zero", "Zero", "Reset"):
        (tmp_path / "amp.yaml").write_text(f"control_bits: {{0: {name}}}")
        links.append(link_of(tmp_path, profile="amp.yaml"))
    assert links[0] == links[1] != links[2]
    assert links[0].devices["amp1"].profile.build().assumed
