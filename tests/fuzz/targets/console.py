"""What people type: the console's forms, values and headers, CSV cells, and command options."""

import argparse
import csv
import io
import json
from types import SimpleNamespace

from multidict import CIMultiDict
from yarl import URL

from opcua_bridge.cli import audit as audit_command
from opcua_bridge.cli import scan
from opcua_bridge.config.web import WebConfig
from opcua_bridge.model import DataType, Plant
from opcua_bridge.model.values import convert
from opcua_bridge.web import application as service  # noqa: F401  all the forms
from opcua_bridge.web.api import commands
from opcua_bridge.web.http import (
    guard,
    spreadsheet,
)
from opcua_bridge.web.http.exchange import PARTS, Form, Refusal, attachment, read_json, read_query
from tests.fuzz.support import as_text, attempt, finish, options, pick


def descendants(form):
    return [found for child in form.__subclasses__() for found in (child, *descendants(child))]


FORMS = descendants(Form)
CONFIG = WebConfig(listen="127.0.0.1:0", proxies=["192.0.2.0/24"])
CHECK = guard.guard(CONFIG, ["bridge"])


def query(data):
    request = SimpleNamespace(query=URL(f"/?{as_text(data)}", encoded=True).query)
    for form in FORMS:
        attempt(Refusal, read_query, request, form)


def body(data):
    async def chunks():
        yield data

    request = SimpleNamespace(content_length=None, content=SimpleNamespace(iter_any=chunks))
    for form in (commands._Write, commands._Call, commands._Acknowledge):
        attempt(Refusal, finish, read_json(request, form))


def value(data):
    for type_ in DataType:
        attempt((TypeError, OverflowError), convert, commands.parse(as_text(data), type_), type_)


class Request(dict):
    path, method, remote = "/api/write", "POST", "192.0.2.1"


def headers(data):
    async def handler(request):
        pass

    request = Request()
    request.app = {PARTS: SimpleNamespace(plant=Plant(audit=None))}
    names = ("Host", "X-Forwarded-For", guard.CHANGE_HEADER, "Origin", "Sec-Fetch-Site")
    request.headers = CIMultiDict(zip(names, as_text(data).split("\n"), strict=False))
    attempt(Refusal, finish, CHECK(request, handler))
    assert attachment(as_text(data), "text/csv")["Content-Disposition"].isascii()


def cell(data):
    written = spreadsheet._encode([["", as_text(data)]]).decode()
    ((_, text),) = csv.reader(io.StringIO(written, newline=""))
    if text.lstrip().startswith(("=", "+", "-", "@")):
        float(text)  # only a number may begin so


def option(data):
    attempt(argparse.ArgumentTypeError, audit_command.parse_time, as_text(data))
    addresses = attempt(argparse.ArgumentTypeError, scan._addresses, as_text(data))
    assert set(addresses or ()) <= set(range(256))


SEEDS = [
    b"\0points=a,b&span=60&end=1e9",
    b"\0device=d&before=1,2&kind=Alarm",
    b"\1" + json.dumps({"command": "d.Start", "inputs": ["1", ["ä"]]}).encode(),
    *(b"\2" + text for text in (b"0x1F", b"-1.5e3", b"true", b"2026-01-01T06:00+01:00")),
    b"\3[::1]:80\n198.51.100.1, 192.0.2.7\n1\nhttp://[::1]:80\nsame-origin",
    b'\4 "=1;@a\t-1.5',
    *(b"\5" + text for text in (b"12h", b"2026-03-01T06:00Z", b"1,10-12")),
]
LONGEST = 300


def run(data):
    kind, data = options(data, 1)
    pick((query, body, value, headers, cell, option), kind)(data)
