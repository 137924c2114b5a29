"""How a simulated machine reaches the shared directory: directly, or as an FTP client."""

import ftplib
import io
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Protocol
from urllib.parse import unquote, urlsplit

from euromap.e63.directory import parse_directory_url, read_regular


class Storage(Protocol):
    """Each method blocks, and raises OSError."""

    def names(self) -> list[str]: ...
    def read(self, name: str) -> bytes: ...
    def write(self, name: str, data: bytes, *, append: bool = False) -> None: ...
    def delete(self, name: str) -> None: ...
    def make_directory(self, name: str) -> None: ...
    def close(self) -> None: ...


class LocalStorage:
    def __init__(self, path: Path) -> None:
        self._path = path

    def names(self) -> list[str]:
        return os.listdir(self._path)  # noqa: PTH208

    def read(self, name: str) -> bytes:
        return read_regular(self._path / name)

    def write(self, name: str, data: bytes, *, append: bool = False) -> None:
        with (self._path / name).open("ab" if append else "wb") as file:
            file.write(data)

    def delete(self, name: str) -> None:
        (self._path / name).unlink(missing_ok=True)

    def make_directory(self, name: str) -> None:
        (self._path / name).mkdir(exist_ok=True)

    def close(self) -> None:
        """There is no connection."""


class FtpStorage:
    """It uses LIST, RETR, STOR, APPE and DELE in passive mode, as old controls do."""

    def __init__(self, url: str) -> None:
        self._url = urlsplit(url)
        self._address = self._url.hostname or "", self._url.port or 21
        self._client: ftplib.FTP | None = None
        self._logged_in = False

    @contextmanager
    def _connected(self) -> Iterator[ftplib.FTP]:
        try:
            if self._client is None:
                self._client = ftplib.FTP(timeout=10)
                self._client.connect(*self._address)
                self._client.login(
                    *(unquote(x or "") for x in (self._url.username, self._url.password))
                )
                self._client.cwd(unquote(self._url.path) or "/")
                self._logged_in = True
            yield self._client
        except ftplib.all_errors as error:
            if not (self._logged_in and isinstance(error, ftplib.error_perm)):
                self.close()
            raise OSError(f"FTP: {error}") from None

    def names(self) -> list[str]:
        lines: list[str] = []
        with self._connected() as client:
            client.retrlines("LIST", lines.append)
        return [parts[8] for line in lines if len(parts := line.split(None, 8)) == 9]

    def read(self, name: str) -> bytes:
        data = io.BytesIO()
        with self._connected() as client:
            client.retrbinary(f"RETR {name}", data.write)
        return data.getvalue()

    def write(self, name: str, data: bytes, *, append: bool = False) -> None:
        with self._connected() as client:
            client.storbinary(f"{'APPE' if append else 'STOR'} {name}", io.BytesIO(data))

    def delete(self, name: str) -> None:
        with self._connected() as client, suppress(ftplib.error_perm):
            client.delete(name)

    def make_directory(self, name: str) -> None:
        with self._connected() as client:
            client.mkd(name)

    def close(self) -> None:
        if self._client:
            self._client.close()
        self._client, self._logged_in = None, False


def open_storage(where: str | Path) -> Storage:
    text = str(where)
    if text.lower().startswith("ftp://"):
        return FtpStorage(text)
    return LocalStorage(parse_directory_url(text) if "://" in text else Path(where))
