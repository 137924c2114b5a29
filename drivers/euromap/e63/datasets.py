"""A data set on the share. A machine makes it one file or a directory (clause 3.10.5).

A directory travels as a ZIP archive with the comment `MARK`. The same files give the same bytes.
"""

import errno
import io
import os
import stat
import zipfile
import zlib
from pathlib import Path

from euromap.e63.directory import Folder, read_regular
from euromap.errors import BadFrame, TextNotEncodable

MARK = b"EUROMAP 63 directory, format 1"
SIZE_LIMIT = 2 * 1024 * 1024
FILE_COUNT_LIMIT = 1000


def collect(folder: Folder, name: str) -> bytes | None:
    """What the machine has uploaded. Raises OSError, or BadFrame if it is too large."""
    if name not in folder.names:
        return None
    root = Path(folder.locate(name))
    if not stat.S_ISDIR(root.lstat().st_mode):
        return _within_limit(read_regular(root, 0, SIZE_LIMIT + 1))
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.comment = MARK
        for directory, subdirectories, files in os.walk(root):
            subdirectories.sort()
            for path in (Path(directory, file) for file in sorted(files)):
                member = str(path.relative_to(root))
                if not _is_safe(member):
                    raise BadFrame(f"the data set has a file with the name {member!r}")
                archive.writestr(zipfile.ZipInfo(member), read_regular(path, 0, SIZE_LIMIT + 1))
                if len(archive.filelist) > FILE_COUNT_LIMIT:
                    raise BadFrame(f"the data set has more than {FILE_COUNT_LIMIT} files")
                if packed.tell() > SIZE_LIMIT:
                    _within_limit(packed.getvalue())
        empty = not archive.filelist
    return None if empty else _within_limit(packed.getvalue())


def _within_limit(data: bytes) -> bytes:
    if len(data) > SIZE_LIMIT:
        raise BadFrame(f"the data set has more than {SIZE_LIMIT} bytes")
    return data


def _is_safe(member: str) -> bool:
    parts = member.split("/")
    odd = "\\" in member or ":" in member or not member.isprintable()
    return not odd and len(parts) <= 16 and all(part.strip(". ") for part in parts)


def unpack(data: bytes) -> dict[str, bytes] | None:
    """The files of a directory, or None for a data set that is one file.

    Raises TextNotEncodable for an archive that is damaged, too large, or leads elsewhere.
    """
    if not data.endswith(MARK):
        return None
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = archive.infolist()
            if len(members) > FILE_COUNT_LIMIT or sum(m.file_size for m in members) > SIZE_LIMIT:
                raise ValueError("it is too large")
            for member in members:
                if not _is_safe(member.filename):
                    raise ValueError(f"it has a file with the name {member.filename!r}")
                if member.compress_type != zipfile.ZIP_STORED:
                    raise ValueError("it is compressed")
            return {member.filename: archive.read(member) for member in members}
    except (
        zipfile.BadZipFile,
        zlib.error,
        ValueError,
        RuntimeError,
        EOFError,
        OverflowError,
    ) as error:
        raise TextNotEncodable(f"the data set's archive cannot be used: {error}") from None


def place(folder: Folder, name: str, data: bytes) -> None:
    """Put a data set on the share, for the machine to download."""
    files = unpack(data)
    if files is None:
        folder.write(name, data)
        return
    if name in folder.names:
        raise OSError(errno.EEXIST, "it exists", name)
    root = folder.path / name
    root.mkdir()
    for member, content in files.items():
        (root / member).parent.mkdir(parents=True, exist_ok=True)
        with (root / member).open("xb") as file:
            file.write(content)
