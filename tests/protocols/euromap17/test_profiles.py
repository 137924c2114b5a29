"""Profiles, and the config keys of this protocol."""

import sys

import pytest

from euromap.e17 import Extension
from euromap.e17.profile import Profile, manufacturer_name, profile_for
from euromap.e17.simulator import Simulator, TemperatureController
from opcua_bridge.config.document import ConfigError
from opcua_bridge.config.reader import read_once
from opcua_bridge.runtime.config import load_config
from tests.protocols.euromap17.rig import config, mirroring
from tests.support.plant import write_config
from tests.support.tools import ROOT


def own(**parameters):
    return Profile.model_validate({"parameters": parameters})


def load(directory, **keys):
    return load_config(write_config(directory, config("/dev/ttyX", {"d": {"address": 1} | keys})))


def test_a_user_s_profile_changes_only_the_keys_that_it_sets():
    profile = profile_for(
        101, own=own(PV={"limits": [0, 9]}, SB={"assumed": False}, CO={"meaning": "flow"})
    )
    actual = profile.parameter("PV")
    assert (actual.unit, actual.limits, actual.assumed) == ("°C", (0, 9), True)
    assert not profile.parameter("SB").assumed and not profile.parameter("CO").assumed
    bits = profile_for(301, own=own(SW={"bits": {1: {"name": "Vacuum"}}})).parameter("SW").bits
    assert (bits[0].name, bits[1].name, bits[1].error) == ("Producing", "Vacuum", True)


def test_de_overrides_what_we_assume_and_the_user_overrides_de():
    extensions = (Extension("CO", "ppm", "read", "Carbon monoxide"),)
    said = profile_for(101, extensions).parameter("CO")
    assert (said.unit, said.meaning, said.access) == ("ppm", "", "read")
    assert profile_for(101, extensions, own(CO={"unit": "mg"})).parameter("CO").unit == "mg"


def test_only_documented_meanings_are_not_marked_as_assumed():
    def sure(device_type):
        return {key for key, one in profile_for(device_type).parameters.items() if not one.assumed}

    assert sure(101) == {"UN", "SW", "MW", "SA", "HP", "HI"}
    assert sure(201) == {"UN", "SW", "MW"}


def test_imperial_units_come_from_the_profile_or_from_celsius():
    pressure = {"unit": "bar", "limits": [0, 10], "imperial": {"unit": "psi", "limits": [0, 145]}}
    profile = profile_for(101, own=own(XP=pressure, SA={"limits": [-40, 100]}))
    assert dict(profile.parameter("XP").scale(True)) == {"unit": "psi", "limits": (0, 145)}
    assert dict(profile.parameter("SA").scale(True)) == {"unit": "°F", "limits": (-40, 212)}


def test_the_largest_limits_stay_finite_in_fahrenheit():
    own = Profile.model_validate({"parameters": {"SA": {"limits": [-1e308, 1e308]}}})
    low, high = profile_for(101, own=own).parameter("SA").scale(True).limits
    assert -low == high == sys.float_info.max


def test_a_manufacturer_s_name_comes_with_its_code_and_a_doubt():
    assert manufacturer_name(59) == "Philips or Piovan (code 059, name unsure)"
    assert manufacturer_name(93).startswith("Vulcanic")
    assert manufacturer_name(94) == "unknown (code 094)"


def test_mistakes_in_a_profile_are_reported_by_its_own_lines(tmp_path):
    (tmp_path / "own.yaml").write_text(
        "parameters:\n"
        "  SA: {limit: [0, 1]}\n"
        "  SB: {limits: [9, 1]}\n"
        "  SAB: {}\n"
        "  PV: {poll: often}\n"
        "  SW: {bits: {32: {name: A}}}\n"
        "  MW: {bits: {0: {name: A.B}}}\n"
        "format: 2\n"
    )
    with pytest.raises(ConfigError) as caught:
        load(tmp_path, profile="own.yaml")
    found = {m.line: m.cause for m in caught.value.mistakes if m.file.name == "own.yaml"}
    assert found.keys() == {2, 3, 4, 5, 6, 7, 8}
    assert "did you mean limits" in found[2] and "normal, slow" in found[5]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"profile": "absent.yaml"}, "absent.yaml"),
        ({"channels": "0-4"}, "within 1-99"),
        ({"parameters": ["SAB"]}, "not a mnemonic"),
        ({"on_request": {"values": {"SA.3": 1}}}, "03.SA"),
        ({"on_request": {"values": {"SA": 1}}, "writable": False}, "writable: true"),
    ],
)
def test_a_bad_key_says_its_cause(tmp_path, keys, cause):
    with pytest.raises(ConfigError, match=cause):
        load(tmp_path, **keys)


async def test_an_edited_profile_takes_effect_on_reload(tmp_path):
    profile = tmp_path / "own.yaml"
    profile.write_text("parameters: {MW: {bits: {0: {name: On}}}}")
    devices = {"tcu": {"address": 10, "profile": "own.yaml"}}
    async with mirroring(tmp_path, Simulator([TemperatureController(10)]), devices) as rig:
        await rig.good("tcu.Parameters.MW.On", True)
        word = rig["tcu.Parameters.MW"]

        async def reload():
            return await rig.core.links.apply(load_config(tmp_path / "bridge.yaml").links)

        assert await reload() == []
        profile.write_text("parameters: {MW: {bits: {0: {name: Heating}}}}")
        assert await reload() == ["bus"]
        await rig.good("tcu.Parameters.MW.Heating", True)
        assert rig["tcu.Parameters.MW.On"] is None and rig["tcu.Parameters.MW"] is word


@pytest.mark.parametrize("name", ["temperature-controller", "handling-device"])
def test_the_example_profiles_are_valid(name):
    assert read_once(Profile, ROOT / f"examples/profiles/euromap17-{name}.yaml").parameters
