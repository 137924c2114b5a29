"""The backup file: a tar.gz whose first member lists all others, with their checksums."""

import hashlib
import io
import json
import os
import tarfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path, PurePosixPath
from typing import IO

from opcua_bridge import __version__

MANIFEST = "opcua-bridge-backup.json"
FORMAT = 1
ROOTS = ("state", "certificates")
_MANIFEST_BYTES = 10_000_000
_BLOCK = 1 << 20


@dataclass(frozen=True)
class Manifest:
    release: str
    made: str
    checksums: Mapping[str, str]
    """The SHA-256 of each file, by its name in the archive, such as `state/bridge.db`."""


def checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def write(target: IO[bytes], files: Mapping[str, Path]) -> None:
    """The files must not change meanwhile."""
    manifest = {
        "format": FORMAT,
        "release": __version__,
        "made": datetime.now(UTC).isoformat(timespec="seconds"),
        "files": {name: checksum(path) for name, path in files.items()},
    }
    text = json.dumps(manifest, indent=1).encode()
    # The large files are compressed already.
    with tarfile.open(fileobj=target, mode="w:gz", compresslevel=1) as archive:
        head = tarfile.TarInfo(MANIFEST)
        head.size = len(text)
        archive.addfile(head, io.BytesIO(text))
        for name, path in files.items():
            archive.add(path, name)


def is_backup(path: Path) -> bool:
    try:
        with _reading(path):
            return True
    except OSError:
        return False


def read(path: Path, targets: Mapping[str, Path] | None = None) -> Manifest:
    """Check the whole archive, and unpack the files that `targets` names. Raises OSError."""
    with _reading(path) as (archive, manifest):
        missing = dict(manifest.checksums)
        while member := archive.next():
            content = archive.extractfile(member) if member.isfile() else None
            if content is None or member.name not in missing:
                raise ValueError(f"it holds {member.name!r}, which it does not list")
            target = (targets or {}).get(member.name)
            if _copy(content, target, member.mode) != missing.pop(member.name):
                raise ValueError(f"{member.name} does not match its checksum")
        if missing:
            raise ValueError(f"it lacks {min(missing)}")
        while archive.fileobj.read(_BLOCK):  # up to gzip's own checksum
            pass
    return manifest


def _copy(content: IO[bytes], target: Path | None, mode: int) -> str:
    digest = hashlib.sha256()
    with (target or Path(os.devnull)).open("wb") as file:
        while block := content.read(_BLOCK):
            digest.update(block)
            file.write(block)
        if target:
            target.chmod(mode & 0o755 | 0o600)
            file.flush()
            os.fsync(file.fileno())
    return digest.hexdigest()


@contextmanager
def _reading(path: Path) -> Iterator[tuple[tarfile.TarFile, Manifest]]:
    try:
        with tarfile.open(path, "r:gz") as archive:
            yield archive, _manifest(archive)
    except (tarfile.TarError, EOFError, zlib.error, ValueError, OSError) as error:
        if isinstance(error, OSError) and error.errno:
            raise
        raise OSError(f"cannot use {path} as a backup: {error}") from None


def _manifest(archive: tarfile.TarFile) -> Manifest:
    head = archive.next()
    content = head and head.name == MANIFEST and head.isfile() and archive.extractfile(head)
    if not content:
        raise ValueError("`opcua-bridge backup` did not make it")
    try:
        found = json.loads(content.read(_MANIFEST_BYTES))
        if found["format"] != FORMAT:
            raise ValueError(f"it has format {found['format']!r}; this release knows {FORMAT}")
        manifest = Manifest(str(found["release"]), str(found["made"]), dict(found["files"]))
    except (KeyError, TypeError, RecursionError) as error:
        raise ValueError(f"its list of files is damaged ({error!r})") from None
    for name in manifest.checksums:
        root, *rest = PurePosixPath(str(name)).parts or ("",)
        if root not in ROOTS or not rest or ".." in rest:
            raise ValueError(f"{name!r} is outside the state and the certificates")
    return manifest
