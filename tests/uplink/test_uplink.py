import asyncio
import ipaddress
import math
import os
import signal
import sqlite3
import subprocess
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from opcua_bridge.config.document import ConfigError
from opcua_bridge.config.uplink import UplinkConfig
from opcua_bridge.model import DataType, Event, EventKind, PointSpec, Quality
from opcua_bridge.runtime.config import load_config
from opcua_bridge.store import disk
from opcua_bridge.store.outbox import Message, Outbox
from opcua_bridge.uplink import collector, connection
from tests.support.plant import eventually, write_config
from tests.support.tools import ROOT, tool
from tests.uplink.support import VALUES, mosquitto, numbers, uplink

T0 = 1_700_000_000.25
STAMP = "2023-11-14T22:13:20.250000Z"
DISABLED, OPERATIONAL, ERROR = 0, 2, 3


async def test_values_go_out_as_pubsub_json_with_their_times_and_statuses(broker, tmp_path):
    async with uplink(tmp_path, broker.url) as (_, point):
        point.set(21.5, T0)
        point.fail(Quality.BadSensorFailure, T0)
        point.device.add_point("Parts", PointSpec(DataType.UInt64)).set(2**64 - 1, T0)
        point.device.count(1, 1, 1, 1)
        (message,) = await eventually(lambda: broker.messages(f"opcua/json/data/{VALUES}"))
    assert (message["MessageType"], message["PublisherId"]) == ("ua-data", "edge1")
    frames = message["Messages"]
    assert [each["SequenceNumber"] for each in frames] == [0, 1, 2]
    assert frames[0]["Payload"]["PV"] == {"UaType": 11, "Value": 21.5, "SourceTimestamp": STAMP}
    assert frames[1]["Payload"] == {
        "PV": {
            "Status": {"Code": 0x808C0000, "Symbol": "BadSensorFailure"},
            "SourceTimestamp": STAMP,
        },
        "Parts": {"UaType": 9, "Value": "18446744073709551615", "SourceTimestamp": STAMP},
    }
    described = await broker.retained(f"opcua/json/metadata/{VALUES}")
    fields = {field["Name"]: field for field in described["MetaData"]["Fields"]}
    assert frames[2]["MessageType"] == "ua-keyframe"
    assert frames[2]["Payload"].keys() == fields.keys()
    assert frames[2]["MetaDataVersion"] == described["MetaData"]["ConfigurationVersion"]
    assert (fields["PV"]["BuiltInType"], fields["PV"]["Description"]["Text"]) == (
        11,
        "Actual value",
    )
    assert "Diagnostics.Online" in fields
    assert "Diagnostics.Requests" not in fields


@pytest.mark.parametrize("audit", [False, True])
async def test_events_go_out_and_audit_events_only_on_request(broker, tmp_path, audit):
    async with uplink(tmp_path, broker.url, audit=audit) as (_, point):
        plant = point.device.plant
        plant.publish(Event(EventKind.Audit, "", "login", {"User": "eng"}))
        fields = {"Names": ("a", "b"), "Values": (1.0, math.nan), "Results": (0, 0x803E0000)}
        plant.publish(Event(EventKind.SpcSample, "tcu1", 'a "\ud800', fields, 100, T0, b"id"))
        (frame,) = await eventually(lambda: broker.frames("edge1/tcu1/SpcSample"))
    assert frame["MessageType"] == "ua-event"
    assert {name: field and field["Value"] for name, field in frame["Payload"].items()} == {
        "EventId": "aWQ=",
        "SourceName": "tcu1",
        "Time": STAMP,
        "Message": 'a "\ud800',
        "Severity": 100,
        "Cycle": None,
        "Names": ["a", "b"],
        "Values": [1.0, "NaN"],
        "Results": [{}, {"Code": 0x803E0000}],
    }
    assert len(broker.frames("edge1/Plant/Audit")) == audit


async def test_a_stop_delivers_the_last_change_and_then_says_disabled(broker, tmp_path):
    async with uplink(tmp_path, broker.url) as (state, point):
        await eventually(lambda: state.gauges["connected"])
        assert (await broker.retained("opcua/json/status/edge1"))["Status"] == OPERATIONAL
        point.set(1.0)
    await eventually(lambda: broker.statuses("edge1") == [OPERATIONAL, DISABLED])
    assert numbers(broker) == [1]


async def test_the_outbox_carries_values_through_an_outage_and_a_restart(broker, tmp_path, caplog):
    await broker.stop()
    for first in (0, 6000):
        async with uplink(tmp_path, broker.url) as (state, point):
            assert bool(state.gauges["queued"]) == bool(first)
            for number in range(first, first + 6000):
                point.set(float(number), T0)
            await eventually(lambda: "refused" in state.fault)
            if first:
                await broker.start()
                await eventually(lambda: len(numbers(broker)) == 12_000)
                await eventually(lambda: not state.gauges["queued"])
    assert numbers(broker) == list(range(12_000))
    assert {each["SourceTimestamp"] for each in broker.changes(VALUES, "PV")} == {STAMP}
    sequence = [each["SequenceNumber"] for each in broker.frames(VALUES)]
    assert sequence == list(range(len(sequence)))
    assert (state.fault, state.counters["dropped"]) == ("", 0)
    assert caplog.text.count("the uplink is down") == 2


async def test_a_broker_that_hangs_is_left_and_nothing_is_lost(broker, tmp_path, monkeypatch):
    monkeypatch.setattr(connection, "TIMEOUT_SECONDS", 0.5)
    async with uplink(tmp_path, broker.url) as (state, point):
        await eventually(lambda: state.counters["published"])
        broker.process.send_signal(signal.SIGSTOP)
        try:
            for number in range(100):
                point.set(float(number))
            await eventually(lambda: "no acknowledgement" in state.fault)
        finally:
            broker.process.send_signal(signal.SIGCONT)
        await eventually(lambda: numbers(broker) == list(range(100)))


@pytest.mark.parametrize("ends_by", ["time-out", "stop"])
async def test_a_login_that_is_never_answered_leaves_no_connection(
    tmp_path, monkeypatch, caplog, ends_by
):
    monkeypatch.setattr(connection, "CONNECT_SECONDS", 0.2 if ends_by == "time-out" else 60)
    monkeypatch.setattr(connection, "KEEPALIVE_SECONDS", 600)
    logins, ended = [], []

    async def say_nothing(reader, writer):
        with closing(writer):
            logins.append(await reader.read(1))
            await reader.read()
            ended.append(writer)

    async with await asyncio.start_server(say_nothing, "127.0.0.1", 0) as silent:
        async with uplink(tmp_path, f"mqtt://127.0.0.1:{silent.sockets[0].getsockname()[1]}"):
            await eventually(lambda: ended if ends_by == "time-out" else logins)
        await eventually(lambda: ended)
    assert not [record for record in caplog.records if record.exc_info]


async def test_changes_beyond_the_queue_are_counted_and_mended_by_a_key_frame(
    broker, tmp_path, monkeypatch
):
    monkeypatch.setattr(collector, "WAITING_LIMIT", 5)
    async with uplink(tmp_path, broker.url) as (state, point):
        await eventually(lambda: broker.frames(VALUES))
        for number in range(8):
            point.set(float(number))
        await eventually(lambda: broker.frames(VALUES)[-1]["Payload"]["PV"].get("Value") == 7)
        assert state.counters["dropped"] == 3


@pytest.mark.parametrize("limit", ["its size", "the disk's reserve"])
async def test_a_full_outbox_drops_the_oldest_and_counts_them(tmp_path, monkeypatch, limit):
    if limit != "its size":
        monkeypatch.setattr(disk, "measure", lambda _: disk.Space(free=0, total=10**8))
    megabytes = 1 if limit == "its size" else 100
    outbox = Outbox(tmp_path, megabytes)
    for number in range(300):
        messages = [Message(str(number), os.urandom(5000).hex())] * 2
        await outbox.put(lambda _, messages=messages: messages)
    await outbox.close()
    assert (tmp_path / "outbox.db").stat().st_size <= 1e6
    outbox, left, batch = Outbox(tmp_path, megabytes), [], None
    while batch := await outbox.advance(batch and batch.id):
        left += [int(message.topic) for message in batch.messages]
    await outbox.close()
    assert 200 < outbox.dropped < 500
    assert left == [number // 2 for number in range(outbox.dropped, 600)]


async def test_an_outbox_of_the_first_format_is_read_and_its_numbers_go_on(tmp_path):
    with closing(sqlite3.connect(tmp_path / "outbox.db")) as database:
        database.executescript((ROOT / "tests/uplink/format-1.sql").read_text())
    outbox = Outbox(tmp_path, 1)
    await outbox.put(lambda writers: [Message("topic", str(writers.take_number("/tcu1/Values")))])
    first = await outbox.advance(None)
    second = await outbox.advance(first.id)
    await outbox.close()
    assert first.messages + second.messages == [("topic", "0", True), ("topic", "1", False)]
    assert outbox.dropped == 2


def issue(directory, name, issuer=None, address=None):
    """Writes NAME.pem and NAME.key."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
    signer, signer_key = issuer or (subject, key)
    hour, public = timedelta(hours=1), key.public_key()
    signer_id = x509.AuthorityKeyIdentifier.from_issuer_public_key(signer_key.public_key())
    builder = (
        x509.CertificateBuilder(signer, subject, public, 1 + len(name), now - hour, now + hour)
        .add_extension(x509.BasicConstraints(issuer is None, None), critical=True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(public), critical=False)
        .add_extension(signer_id, critical=False)
    )
    if issuer is None:
        builder = builder.add_extension(x509.KeyUsage(*[False] * 5, True, *[False] * 3), True)
    if address:
        names = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address(address))])
        builder = builder.add_extension(names, critical=False)
    pem = serialization.Encoding.PEM
    certificate = builder.sign(signer_key, hashes.SHA256())
    (directory / f"{name}.pem").write_bytes(certificate.public_bytes(pem))
    private = key.private_bytes(
        pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    (directory / f"{name}.key").write_bytes(private)
    return subject, key


async def test_tls_needs_the_right_authority_name_certificate_and_password(
    tmp_path, monkeypatch, caplog
):
    authority = issue(tmp_path, "ca")
    issue(tmp_path, "other")
    issue(tmp_path, "broker", authority, "127.0.0.1")
    issue(tmp_path, "edge", authority)
    passwords = [tool("mosquitto_passwd", "mosquitto"), "-c", "-b", tmp_path / "passwords"]
    await asyncio.to_thread(subprocess.run, [*passwords, "edge", "sécret 1"], check=True)
    (tmp_path / "password").write_text("sécret 1\r\n", encoding="utf-8-sig")
    monkeypatch.setattr(connection, "CONNECT_SECONDS", 2)
    monkeypatch.setenv("WRONG", "sécret 2")
    settings = (
        f"cafile {tmp_path}/ca.pem\ncertfile {tmp_path}/broker.pem\nkeyfile {tmp_path}/broker.key\n"
        f"require_certificate true\npassword_file {tmp_path}/passwords"
    )
    async with mosquitto(tmp_path, settings) as broker:
        good = {
            "url": f"mqtts://127.0.0.1:{broker.port}",
            "ca_file": tmp_path / "ca.pem",
            "certificate_file": tmp_path / "edge.pem",
            "key_file": tmp_path / "edge.key",
            "username": "edge",
            "password_file": tmp_path / "password",
        }
        faults = {
            "certificate verify failed": {"ca_file": tmp_path / "other.pem"},
            "Hostname mismatch": {"url": f"mqtts://localhost:{broker.port}"},
            "is not its key": {"key_file": tmp_path / "other.key"},
            "client certificate": {"certificate_file": None, "key_file": None},
            "Not authorized": {"password_file": None, "password_env": "WRONG"},
            "environment lacks": {"password_file": None, "password_env": "NO_SUCH_NAME"},
        }
        for cause, change in faults.items():
            async with uplink(tmp_path, **good | change) as (state, _):
                await eventually(lambda cause=cause: cause in state.fault)
        assert broker.heard == []
        async with uplink(tmp_path, **good) as (state, point):
            for number in range(20_000):
                point.set(float(number))
            await eventually(lambda: state.counters["published"] > 1000)
            await eventually(lambda: numbers(broker) == list(range(20_000)))
    assert "sécret" not in caplog.text
    assert "sécret" not in UplinkConfig(publisher="edge1", **good).model_dump_json()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("url: 'mqtts://edge:hunter2@127.0.0.1'", "holds no credentials"),
        ("url: mqtts://127.0.0.1, password: hunter2", "unknown key"),
        ("url: http://127.0.0.1", "needs mqtts://"),
        ("url: mqtt://127.0.0.1, ca_file: bridge.yaml", "starts with mqtts://"),
        ("url: mqtts://127.0.0.1, password_env: X", "needs a `username`"),
        ("url: mqtts://127.0.0.1, prefix: a/#", "topic levels"),
    ],
)
def test_a_faulty_config_names_its_cause_and_never_a_password(tmp_path, text, cause):
    with pytest.raises(ConfigError, match=cause) as refusal:
        load_config(write_config(tmp_path, f"uplink: {{publisher: edge1, {text}}}"))
    assert "hunter2" not in str(refusal.value)
