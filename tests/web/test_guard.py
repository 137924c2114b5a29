"""Who gets in, from where, and how much they may send."""

import asyncio
import ssl

import aiohttp
import pytest
import pytest_asyncio
from yarl import URL

from opcua_bridge.access.users import Users
from opcua_bridge.config.document import ConfigError
from opcua_bridge.model import Caller, Role
from opcua_bridge.runtime.config import load_config
from opcua_bridge.web import application as service
from opcua_bridge.web.http import exchange, sessions
from tests.support.plant import eventually, write_config
from tests.web.support import PASSWORD, Bench, fetch, running_console, sign_in

in_module_loop = pytest.mark.asyncio(loop_scope="module")
WRITE = {"point": "tcu.Parameters.SA", "value": "210"}


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def console(tmp_path_factory):
    directory = tmp_path_factory.mktemp("guard")
    async with running_console(directory, users=["operator"], hostnames="scada.example") as console:
        console.bench = Bench(console, "tcu")
        yield console


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def operator(console):
    async with console.client() as client:
        await sign_in(client, "operator")
        yield client


@in_module_loop
async def test_without_a_login_no_route_under_api_answers(console):
    routes = [route for module in service._MODULES for route in module.routes]
    closed = [route for route in routes if route.path != "/api/session"]
    assert len(closed) > 15
    async with console.client() as client:
        for route in closed:
            async with client.request(route.method, route.path) as response:
                assert response.status == 401, route
        assert (await fetch(client, "/api/session"))[1]["role"] is None


@in_module_loop
async def test_a_session_lasts_from_the_right_password_to_signing_out(console):
    async with console.client() as client:
        assert (await sign_in(client, "nobody", "wrong password")).status == 401
        (cookie,) = (await sign_in(client, "operator")).cookies.values()
        assert cookie["httponly"]
        assert cookie["samesite"] == "Strict"
        assert (await fetch(client, "/api/plant"))[0] == 200
        await client.delete("/api/session")
        assert (await fetch(client, "/api/plant", cookies={cookie.key: cookie.value}))[0] == 401


@in_module_loop
async def test_a_session_ends_with_its_user(console):
    users = Users(console.config.state)
    users.add("temp", Role.engineer, PASSWORD)
    await eventually(lambda: console.gate.stamp("temp"))
    async with console.client() as client:
        await sign_in(client, "temp")
        assert (await fetch(client, "/api/plant"))[0] == 200
        users.remove("temp")
        await eventually(lambda: console.gate.stamp("temp") is None)
        assert (await fetch(client, "/api/plant"))[0] == 401


@in_module_loop
@pytest.mark.parametrize("limit", ["IDLE_SECONDS", "LIFE_SECONDS"])
async def test_a_session_expires(console, monkeypatch, limit):
    table = sessions.Sessions(console.gate)
    token = table.begin(Caller("operator", Role.operator, "test"))
    assert table.caller(token, "test")
    monkeypatch.setattr(sessions, limit, 0)
    assert table.caller(token, "test") is None


@in_module_loop
async def test_one_session_too_many_ends_the_one_unused_for_longest(console):
    table, caller = sessions.Sessions(console.gate), Caller("operator", Role.operator, "test")
    first, second, *_ = [table.begin(caller) for _ in range(sessions.SESSIONS_A_USER)]
    table.caller(first, "test")
    table.begin(caller)
    assert table.caller(first, "test")
    assert table.caller(second, "test") is None


@in_module_loop
@pytest.mark.parametrize("path", ["/api/wire?link=tcu-line", "/api/certificates"])
async def test_the_wire_and_the_trust_store_need_an_engineer(operator, path):
    assert await fetch(operator, path) == (403, {"error": "this needs the role engineer"})


@in_module_loop
@pytest.mark.parametrize(
    "headers",
    [
        {},
        {"X-Requested-With": "x", "Origin": "http://other.example"},
        {"X-Requested-With": "x", "Origin": "http://127.0.0.1:1"},
        {"X-Requested-With": "x", "Origin": "null"},
        {"X-Requested-With": "x", "Sec-Fetch-Site": "same-site"},
    ],
)
async def test_a_request_from_another_site_changes_nothing(console, operator, headers):
    async with aiohttp.ClientSession(console.url, cookie_jar=operator.cookie_jar) as client:
        assert (await fetch(client, "/api/plant"))[0] == 200
        assert (await fetch(client, "/api/write", WRITE, headers=headers))[0] == 403
    assert console.bench.sent == []


@in_module_loop
@pytest.mark.parametrize(
    ("host", "status"),
    [
        ("localhost:8080", 200),
        ("[::1]:8080", 200),
        ("192.0.2.7", 200),
        ("EDGE-1.example.:443", 200),
        ("scada.example", 200),
        ("other.example", 421),
        ("localhost.other.example", 421),
        ("127.0.0.1.other.example", 421),
        ("localhost@other.example", 421),
        ("bridge.local.other.example", 421),
    ],
)
async def test_only_our_names_and_addresses_pass_as_host(operator, host, status):
    for path in ("/", "/healthz", "/api/session"):
        async with operator.get(path, headers={"Host": host}) as response:
            assert response.status == status


@in_module_loop
@pytest.mark.parametrize(
    "host",
    ["bridge:8080", "bridge.plant.svc", "bridge.plant.svc.cluster.local.", "host.docker.internal"],
)
async def test_a_probe_can_use_a_service_name_and_the_console_cannot(operator, host):
    for path, status in {"/healthz": 200, "/metrics": 200, "/": 421, "/api/plant": 421}.items():
        async with operator.get(path, headers={"Host": host}) as response:
            assert response.status == status


@in_module_loop
async def test_a_long_foreign_host_is_cut_in_its_refusal(operator):
    status, answer = await fetch(operator, "/api/plant", headers={"Host": "a" * 5000 + ".example"})
    assert status == 421
    assert len(answer["error"]) < 200


@in_module_loop
async def test_the_page_allows_only_its_own_files(operator):
    async with operator.get("/") as response:
        policy, tag = response.headers["Content-Security-Policy"], response.headers["ETag"]
    assert "default-src 'none'" in policy
    assert "frame-ancestors 'none'" in policy
    assert "unsafe" not in policy
    async with operator.get("/", headers={"If-None-Match": tag}) as response:
        assert response.status == 304
    async with operator.get(URL("/static/%2e%2e/service.py", encoded=True)) as response:
        assert response.status == 404


@in_module_loop
async def test_a_body_past_the_limit_is_refused_with_or_without_a_length(operator):
    body = b" " * (exchange.JSON_LIMIT + 1)

    async def chunks():
        yield body

    for data in (body, chunks()):
        async with operator.post("/api/write", data=data) as response:
            assert response.status == 413


@in_module_loop
async def test_a_body_that_never_ends_is_refused(operator, monkeypatch):
    async def chunks():
        yield b"{"
        await asyncio.Event().wait()

    monkeypatch.setattr(exchange, "BODY_SECONDS", 0.05)
    async with operator.post("/api/write", data=chunks()) as response:
        assert response.status == 408


@in_module_loop
async def test_a_file_is_refused_for_its_senders_role_before_it_is_read(console, operator):
    async def chunks():
        yield b"first"
        await asyncio.Event().wait()

    Bench(console, "store")
    async with operator.put("/api/data-sets/file?device=store&name=A", data=chunks()) as response:
        assert (await response.json())["quality"] == "BadUserAccessDenied"


@in_module_loop
async def test_connections_are_bounded_and_idle_ones_make_room(console, monkeypatch):
    monkeypatch.setattr(service, "CONNECTION_LIMIT", 1)
    monkeypatch.setattr(service, "IDLE_SECONDS", 1.0)
    async with console.another() as url, aiohttp.ClientSession(url) as client:
        reader, writer = await asyncio.open_connection("127.0.0.1", URL(url).port)
        writer.write(b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n")
        await reader.readuntil(b"}")
        with pytest.raises(aiohttp.ClientConnectionError):
            await client.get("/healthz")
        assert await reader.read() == b""
        writer.close()
        assert (await fetch(client, "/healthz"))[0] == 200


@in_module_loop
@pytest.mark.parametrize(("proxies", "origin"), [([], "127.0.0.1"), ("127.0.0.0/8", "192.0.2.7")])
async def test_only_a_named_proxy_is_believed_about_the_client(console, proxies, origin):
    headers = {"X-Requested-With": "x", "X-Forwarded-For": "198.51.100.1, 192.0.2.7"}
    async with console.another(proxies=proxies) as url:
        async with aiohttp.ClientSession(url, headers=headers) as client:
            await sign_in(client, "operator")
        (entry,) = await console.state.audit.entries(limit=1)
    assert entry.origin == f"web {origin}"


@in_module_loop
async def test_tls_can_use_the_servers_own_certificate(console):
    trust = ssl.create_default_context(cafile=console.gate.identity.certificate_path)
    async with console.another(tls="true") as url, aiohttp.ClientSession(url) as client:
        login = {"name": "operator", "password": PASSWORD}
        options = {"ssl": trust, "server_hostname": "edge-1.example"}
        headers = {"X-Requested-With": "x"}
        async with client.post("/api/session", json=login, headers=headers, **options) as response:
            (cookie,) = response.cookies.values()
    assert url.startswith("https://")
    assert cookie["secure"]


@in_module_loop
async def test_a_start_that_fails_names_the_key(console, tmp_path):
    with pytest.raises(OSError, match=r"web\.tls: cannot use .*absent\.pem"):
        async with console.another(tls={"certificate": tmp_path / "absent.pem", "key": "k"}):
            pass
    with pytest.raises(OSError, match=r"\(web\.listen\) on 127\.0\.0\.1:\d+: Address alr"):
        async with console.another(listen=console.url.removeprefix("http://")):
            pass


@pytest.mark.parametrize(
    ("web", "cause"),
    [
        ("{listen: 0.0.0.0:8080}", "in the clear"),
        ("{listen: edge-1:8080, tls: no}", "in the clear"),
        ("{listen: 0.0.0.0:8080, tls: {key: web.key}}", "go together"),
        ("{listen: 0.0.0.0:8080, tls: web.pem}", "needs true, false, or"),
    ],
)
def test_off_loopback_the_config_needs_tls(tmp_path, web, cause):
    with pytest.raises(ConfigError, match=cause):
        load_config(write_config(tmp_path, f"web: {web}"))


@pytest.mark.parametrize(
    "web",
    [
        "{listen: '[::1]:80'}",
        "{listen: localhost:80}",
        "{listen: 0.0.0.0:80, allow_plain_http: yes}",
    ],
)
def test_plain_http_needs_loopback_or_the_setting(tmp_path, web):
    assert load_config(write_config(tmp_path, f"web: {web}")).web.tls is None


def test_tls_files_are_beside_the_config(tmp_path):
    text = "web: {listen: 0.0.0.0:443, tls: {certificate: web.pem, key: web.key}}"
    assert load_config(write_config(tmp_path, text)).web.tls.key == tmp_path / "web.key"
