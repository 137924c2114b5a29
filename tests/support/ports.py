"""Ports for servers that start later, or stop and start again."""

import socket
from contextlib import suppress

_claims = []


def free_port():
    """No other test gets it while this process lives.

    It is below the ports that the kernel hands out. One of those could be taken meanwhile, even
    by a client that dials it, and so connects to itself.
    """
    for port in range(20000, 32768):
        claim = socket.socket(socket.AF_UNIX)
        with suppress(OSError), socket.socket() as probe:
            claim.bind(f"\0opcua-bridge-test-port-{port}")
            probe.bind(("127.0.0.1", port))
            _claims.append(claim)
            return port
        claim.close()
    raise OSError("no port is free")
