"""A first start on a disk that takes no certificate. Everything here blocks."""

import os
import tempfile
from pathlib import Path

from opcua_bridge.access.files import write_atomically
from opcua_bridge.access.identity import CERTIFICATE, COPY_FOR_CLIENTS, KEY, Identity, open_identity
from opcua_bridge.config.server import ServerConfig

_MEMORY = "/dev/shm"


class OwnIdentity:
    """The stored identity, or else a new one that is kept in memory until it can be stored."""

    def __init__(self, certificates: Path, config: ServerConfig) -> None:
        self._own = certificates / "own"
        self._scratch: tempfile.TemporaryDirectory[str] | None = None
        try:
            self.identity: Identity = open_identity(certificates, config)
        except OSError as error:
            if not error.errno or (self._own / CERTIFICATE).exists():
                raise
            # The console's TLS needs files.
            self._scratch = tempfile.TemporaryDirectory(
                dir=_MEMORY if os.access(_MEMORY, os.W_OK) else None
            )
            scratch = Path(self._scratch.name)
            if (self._own / KEY).exists():
                write_atomically(
                    scratch / "own" / KEY, (self._own / KEY).read_bytes(), private=True
                )
            self.identity = open_identity(scratch, config)

    def save(self) -> None:
        """Raises OSError while it cannot."""
        if not (self._scratch or (self._own / CERTIFICATE).exists()):
            raise OSError(
                f"{self._own / CERTIFICATE} has vanished, so a restart makes another one; mount "
                "its disk again, or use `opcua-bridge restore`"
            )
        if self._scratch and not (self._own / CERTIFICATE).exists():
            try:
                for name in (KEY, COPY_FOR_CLIENTS, CERTIFICATE):
                    data = (self.identity.directory / name).read_bytes()
                    write_atomically(self._own / name, data, private=name == KEY)
            except OSError as error:
                raise OSError(
                    f"cannot store the bridge's new certificate in {self._own} ({error.strerror}), "
                    "so a restart makes another one"
                ) from error

    def close(self) -> None:
        if self._scratch:
            self._scratch.cleanup()
