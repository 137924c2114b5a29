"""The files that a config names: each protocol's profiles, and EUROMAP 15's layouts."""

from euromap.e15 import LayoutFile, Layouts, spc, transfer
from euromap.e15 import profile as e15
from euromap.e15.layout import STANDARD
from euromap.e17 import profile as e17
from euromap.errors import BadFrame, NumberOutOfRange
from opcua_bridge.config.document import ConfigError
from opcua_bridge.config.reader import read_once
from opcua_bridge.protocols.euromap75.config import ProfileFile
from tests.fuzz.support import attempt, options, pick, saved


def use_e17(own):
    for parameter in e17.Profile().overlaid(own).overlaid(own).parameters.values():
        parameter.scale(imperial=False)
        parameter.scale(imperial=True)


def use_e15(own):
    profile = own.completed()
    profile.variable("V51.1")
    profile.alarm("0012")


def use_layouts(corrections):
    layouts = Layouts(corrections)
    attempt(NumberOutOfRange, spc.SpcPlan({"time": [1]}).groups, layouts)
    assert transfer.block_size(layouts["load_block"], STANDARD) > 0
    for role in corrections.telegrams:
        layout = layouts[role]
        attempt(BadFrame, layout.decode, b"1" * layout.size())


KINDS = [
    (e17.Profile, use_e17),
    (e15.Profile, use_e15),
    (LayoutFile, use_layouts),
    (ProfileFile, ProfileFile.build),
]
SEEDS = [
    "\0parameters: {SL: {unit: °C, limits: [0, 1e300], poll: 2, imperial: {unit: F}}}".encode(),
    b"\0format: 1\nparameters: {SW: {bits: {1: {name: A, error: on}}, access: read, type: word}}\n"
    b"transfers: {upload: UP, named: no}",
    b"\1extends: netstal\nvariables: {V51: {type: number}}\nalarms: {12: Door}\n"
    b"spc: {A: {numbers: [1, 2]}}\nnumber_prefixes: [V]\nreasons: {1: x}\ntarget_limit: 5",
    b"\2telegrams: {load_block: {number: 23, fields: {own: N1 = 0, block: N3, data: B30}}}",
    b"\2telegrams: {select_parameters: {number: 201, fields: {a: A2 = x, parameters: 5 x N2}}}\n"
    b"codes: {first_group: 0, last_group: 3}",
    b"\3status_bits: {0: Ready}\ninvalid_bits: [1, 2]\nsensor_types: {9: piezo}",
]
LONGEST = 400


def run(data):
    kind, data = options(data, 1)
    model, use = pick(KINDS, kind)
    if content := attempt(ConfigError, read_once, model, saved("profile.yaml", data)):
        use(content)
