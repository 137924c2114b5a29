"""A session that knows who is at its other end."""

import secrets
import uuid
from typing import TYPE_CHECKING, Any

from asyncua import ua
from asyncua.server.internal_session import InternalSession, SessionState
from cryptography import x509

from opcua_bridge.access.users import ANONYMOUS
from opcua_bridge.model import Caller
from opcua_bridge.server.transport.encoding import wire

if TYPE_CHECKING:
    from opcua_bridge.server.transport.login import GuardedProcessor

NONCE_BYTES = 32


class GuardedSession(InternalSession):
    caller: Caller
    """Set by the first activation, before which no request is served."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.iserver.unregister_external_session(self)
        # The stock ones count up, so any client could name another's.
        self.session_id = wire.NodeId(uuid.uuid4(), 1, ua.NodeIdType.Guid)
        self.auth_token = wire.NodeId(secrets.token_bytes(32), 0, ua.NodeIdType.ByteString)
        if self.external:
            self.iserver.register_external_session(self)
        self.processor: GuardedProcessor | None = None
        """Its channel, while it has one."""
        self.client_certificate: x509.Certificate | None = None
        self.security_policy = ""
        self.stamp: str | None = None
        """The account's, as it was at the login."""

    def same_user(self, other: "GuardedSession") -> bool:
        """Whether this may take over the other's subscriptions (OPC 10000-4 5.14.7.1).

        Anonymous sessions must be of one client: by its certificate, else by its address.
        """
        if self.caller.name != other.caller.name:
            return False
        if self.caller.name != ANONYMOUS:
            return True
        if self.client_certificate or other.client_certificate:
            return self.client_certificate == other.client_certificate
        return self.caller.origin.rpartition(":")[0] == other.caller.origin.rpartition(":")[0]

    def admit(self, caller: Caller, stamp: str | None) -> bytes:
        """Activate it, and return the nonce for the next activation."""
        self.caller, self.stamp = caller, stamp
        self.state = SessionState.Activated
        self.nonce = secrets.token_bytes(NONCE_BYTES)
        self.touch()
        return self.nonce

    async def close_session(self, delete_subs: bool = True) -> None:
        if self.processor:
            self.processor.release(self)
        await super().close_session(delete_subs)
