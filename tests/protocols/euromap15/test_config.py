import re

import pytest

from opcua_bridge.config.document import ConfigError
from opcua_bridge.runtime.config import load_config
from tests.support.plant import write_config
from tests.support.tools import ROOT

ASSUMED = "writable: yes, assumed_layouts: yes"


def load(directory, device, framing="framing: length16"):
    text = f"""\
        links:
          hall:
            protocol: EUROMAP 15
            url: tcp://127.0.0.1:1
            {framing}
            devices:
              imm: {{address: 08, {device}}}
    """
    return load_config(write_config(directory, text))


@pytest.mark.parametrize(
    ("device", "cause"),
    [
        ("profile: netsal", "profile: 'netsal' is neither a file nor one of standard, netstal"),
        pytest.param(f"profile: {'x' * 256}", "is neither a file", id="a long name"),
        ("variables: [S031, S031]", "S031 is listed twice"),
        ("variables: [THIRTEEN_CHAR]", "a designation has 1 to 12"),
        ("variables: [{name: S031, typ: text}]", "did you mean type?"),
        ("time_zone: Berlin", "not a time zone"),
        ("time_zone: ../../x", "not a time zone"),
        ("set_clock_every: 3600", "needs `writable: true`"),
        ("variables: [{name: S031, width: 35}]", "width: "),
        ("writable: yes, spc: yes", "needs `assumed_layouts: true`"),
        ("register_data_sets: yes", "needs `assumed_layouts: true`"),
        (f"{ASSUMED}, spc: {{parameters: [Cushion]}}", "'Cushion' is not one of InjectionTime"),
        (f"{ASSUMED}, spc: {{sample_sise: 3}}", "did you mean sample_size?"),
        ("writable: yes, licence: none.lic", "cannot read none.lic"),
        ("layouts: none.yaml", "none.yaml"),
    ],
)
def test_a_mistake_is_reported_with_its_line_and_cause(tmp_path, device, cause):
    with pytest.raises(ConfigError) as error:
        load(tmp_path, device)
    assert "bridge.yaml:7:" in str(error.value)
    assert cause in str(error.value)


@pytest.mark.parametrize(
    ("key", "text", "cause"),
    [
        ("profile", "extends: netstal\npading: blanks", "mine.yaml:2: pading: unknown key; did"),
        ("layouts", "telegrams:\n  blok: {number: 1}", "mine.yaml:2: telegrams.blok: unknown name"),
        (
            "layouts",
            "telegrams:\n  block:\n    fields: {data: X9}",
            "3: telegrams.block.fields.data",
        ),
        ("layouts", "telegrams:\n  block: {number: 122}", "2: telegrams.block: the field data is"),
        ("layouts", "telegrams:\n  ask_mode: {number: 007}", "has the number of 007"),
        ("layouts", "telegrams:\n  ask_mode: {number: 206, fields: {x: N1}}", "give its value"),
    ],
)
def test_a_mistake_in_a_users_file_is_reported_with_that_files_line(tmp_path, key, text, cause):
    (tmp_path / "mine.yaml").write_text(text)
    with pytest.raises(ConfigError, match=re.escape(cause)):
        load(tmp_path, f"{key}: mine.yaml")


def test_the_framing_is_required_and_bitbus_limits_the_size(tmp_path):
    with pytest.raises(ConfigError, match="framing: this key is required"):
        load(tmp_path, "", framing="")
    with pytest.raises(ConfigError, match="BITBUS allows a telegram_size of 248"):
        load(tmp_path, "writable: yes, telegram_size: 249", framing="framing: BITBUS")


def test_a_changed_profile_file_makes_another_config_and_prints_as_its_name(tmp_path):
    configs = []
    for padding in ("zeros", "zeros", "blanks"):
        (tmp_path / "mine.yaml").write_text(f"padding: {padding}")
        configs.append(load(tmp_path, "profile: mine.yaml, spc: no, variables: S031"))
    assert configs[0] == configs[1] != configs[2]
    assert '"profile":"mine.yaml"' in configs[0].model_dump_json()


def test_the_shipped_layouts_are_a_valid_users_file(tmp_path):
    shipped = ROOT / "drivers/euromap/e15/data/assumed-layouts.yaml"
    device = load(tmp_path, f"layouts: {shipped}").links["hall"].devices["imm"]
    assert device.load_layouts()["preset_counters"].number == 13


def test_the_docs_name_every_key_and_every_telegram(tmp_path):
    link = load(tmp_path, f"{ASSUMED}, spc: yes, variables: S031").links["hall"]
    device = link.devices["imm"]
    page = (ROOT / "docs/euromap-15.md").read_text()
    sections = (device, device.spc, device.variables[0])
    keys = {key for section in sections for key in type(section).model_fields} - {"companion"}
    page += (ROOT / "docs/configuration.md").read_text().partition("## A device")[2]
    assert [key for key in keys if f"`{key}`" not in page] == []
    table = (ROOT / "docs/euromap-15-telegrams.md").read_text()
    assert [n for n in device.load_layouts().by_number if f"{n:03}" not in table] == []
