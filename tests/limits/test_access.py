"""The limits of users, certificates and the audit (docs/limits.md)."""

import asyncio
import itertools
from datetime import UTC, datetime, timedelta

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import rsa

from tests.access.support import PEM, channel, client_for, holder, key_number, trust
from tests.limits.bridge import verdict
from tests.limits.caps import GOOD, MIB, Limit, run
from tests.support.plant import eventually, write_config

pytestmark = pytest.mark.asyncio(loop_scope="session")


async def add_user(directory, name, password):
    config = write_config(directory, "links: {}")
    said = await run("user", "add", config, name, "--role", "observer", stdin=password)
    users = directory / "state" / "users.json"
    assert (f'"{name}"' in users.read_text()) == (said == GOOD)
    return said


async def user_name(directory, length):
    return await add_user(directory, "n" * length, "long enough")


async def password(directory, length):
    return await add_user(directory, f"with{length}", "ü" * length)


async def trust_file(directory, data):
    (directory / "client.pem").write_bytes(data)
    said = await run(
        "cert", "trust", write_config(directory, "links: {}"), directory / "client.pem"
    )
    assert len(list((directory / "certificates" / "trusted").iterdir())) == 1
    return said


async def key_bits(directory, bits):
    """Only the public half is needed, and any odd number will do for that."""
    key, name, now = rsa.RSAPublicNumbers(65537, 2**bits - 1), x509.Name([]), datetime.now(UTC)
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now, now + timedelta(1))
    return await trust_file(
        directory, builder.sign(key_number(0), hashes.SHA256()).public_bytes(PEM)
    )


async def file_size(directory, size):
    return await trust_file(directory, holder("padded").pem.ljust(size, b"\n"))


LIMITS = [
    Limit("user name", 64, user_name, "1 to 64 letters"),
    Limit("shortest password", 8, password, "8 to 128 characters", -1),
    Limit("longest password", 128, password, "8 to 128 characters"),
    Limit("smallest key", 2048, key_bits, "2048 to 4096 bits", -1),
    Limit("largest key", 4096, key_bits, "2048 to 4096 bits"),
    Limit("certificate file", 16 * MIB, file_size, "larger than 16 M"),
]


async def test_each_edge_is_stored_and_one_more_is_refused(tmp_path_factory, record_property):
    """Side by side, for most of the time goes into starting the command."""
    async with asyncio.TaskGroup() as group:
        for limit in LIMITS:
            group.create_task(limit.check(tmp_path_factory.mktemp("access"), record_property))


async def knock(bridge, who):
    async def open_channel():
        async with channel(await client_for(bridge.url, who)):
            pass

    return await verdict(open_channel())


async def test_a_certificate_of_16_kib_is_judged_and_a_larger_one_is_not_read(bridge):
    def padded(size):
        filler = x509.UnrecognizedExtension(x509.ObjectIdentifier("2.999"), bytes(size))
        return holder("large", extensions=[filler])

    def of_size(size):
        """The length of a random serial number varies."""
        filler = size - len(padded(1000).der) + 1000
        candidates = (padded(filler + n % 3 - 1) for n in itertools.count())
        return next(each for each in candidates if len(each.der) == size)

    assert await knock(bridge, of_size(16384)) == "BadSecurityChecksFailed"
    assert await knock(bridge, of_size(16385)) == "BadRequestTooLarge"


async def test_the_last_100_rejected_certificates_are_kept(bridge):
    folder = bridge.directory / "certificates" / "rejected"
    for path in folder.iterdir():
        path.unlink()
    oldest, *others, at_the_edge, past_it = (holder(f"stranger {n}") for n in range(101))
    await knock(bridge, oldest)
    for who in others:
        (folder / f"{who.thumbprint}.der").write_bytes(who.der)
    for who, kept in (at_the_edge, [oldest]), (past_it, [at_the_edge]):
        assert await knock(bridge, who) == "BadSecurityChecksFailed"
        expected = {each.thumbprint for each in (who, *kept, *others)}
        assert {path.stem for path in folder.iterdir()} == expected


async def test_a_chain_has_at_most_8_intermediate_authorities(bridge):
    authority, clients = None, []
    for level in range(10):
        authority = holder(f"authority {level}", key=level % 2, issuer=authority, ca=True)
        clients.append(holder(f"client {level}", key=1 - level % 2, issuer=authority))
        content = authority.pem + authority.revocation_list().public_bytes(PEM)
        (bridge.directory / "certificates" / "issuers" / f"{level}.pem").write_bytes(content)
    witness = holder("trusted after them")
    trust(bridge.directory, witness)

    async def followed():
        return await knock(bridge, witness) == GOOD

    await eventually(followed)
    assert await knock(bridge, clients[8]) == GOOD
    assert await knock(bridge, clients[9]) == "BadSecurityChecksFailed"
