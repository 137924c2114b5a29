"""What is counted of sessions and their requests, for the diagnostics (OPC 10000-5 12.9, 12.11)."""

import time
from collections import Counter
from dataclasses import dataclass, field

from asyncua import ua

from opcua_bridge.server.transport.encoding import Status, wire

TEXT_LIMIT = 256
"""Characters that are kept of a text by which a client describes itself."""

_SECURITY = {
    Status.BadApplicationSignatureInvalid,
    Status.BadCertificateUriInvalid,
    Status.BadIdentityTokenInvalid,
    Status.BadIdentityTokenRejected,
    Status.BadNonceInvalid,
    Status.BadSecurityChecksFailed,
    Status.BadSecurityPolicyRejected,
    Status.BadUserAccessDenied,
}


def _short(text: str | None) -> str:
    return (text or "")[:TEXT_LIMIT]


@dataclass
class SessionUsage:
    name: str = ""
    client: ua.ApplicationDescription = field(default_factory=ua.ApplicationDescription)
    server_uri: str = ""
    endpoint_url: str = ""
    locales: list[str] = field(default_factory=list)
    began: float = field(default_factory=lambda: time.time())
    requests: Counter[str] = field(default_factory=Counter)
    """By service, as are the faults."""
    faults: Counter[str] = field(default_factory=Counter)
    unauthorized: int = 0

    def note_creation(self, asked: ua.CreateSessionParameters) -> None:
        client = asked.ClientDescription
        self.name = _short(asked.SessionName)
        self.server_uri, self.endpoint_url = _short(asked.ServerUri), _short(asked.EndpointUrl)
        self.client = wire.ApplicationDescription(
            ApplicationUri=_short(client.ApplicationUri),
            ProductUri=_short(client.ProductUri),
            ApplicationName=ua.LocalizedText(_short(client.ApplicationName.Text)),
            ApplicationType=client.ApplicationType,
        )

    def note_activation(self, asked: ua.ActivateSessionParameters) -> None:
        self.locales = [_short(each) for each in (asked.LocaleIds or [])[:10]] or self.locales


def count_fault(totals: Counter[str], usage: SessionUsage | None, service: str, code: int) -> None:
    """`totals` are the server's, by their names in the ServerDiagnosticsSummary."""
    security = code in _SECURITY
    totals["RejectedRequestsCount"] += 1
    totals["SecurityRejectedRequestsCount"] += security
    if service in ("CreateSession", "ActivateSession"):
        totals["RejectedSessionCount"] += 1
        totals["SecurityRejectedSessionCount"] += security
    elif usage and usage.requests[service]:
        usage.faults[service] += 1
        usage.unauthorized += security
