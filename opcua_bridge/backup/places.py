"""Which files a backup covers: all in the two directories, whichever part stores them."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from opcua_bridge.backup.archive import is_backup
from opcua_bridge.store.files import DAMAGED_MARK, LOCK_FILE, REPLACED, UNFINISHED_RESTORE


@dataclass(frozen=True)
class Places:
    state: Path
    certificates: Path
    config: Path
    """It is left out, should it lie in one of the two."""

    def root(self, name: str) -> Path:
        """The directory of a file in the archive."""
        return self.state if name.partition("/")[0] == "state" else self.certificates

    def path(self, name: str) -> Path:
        return self.root(name) / name.partition("/")[2]

    def files(self) -> dict[str, Path]:
        """By their names in an archive. The directories may be one, or lie one in the other."""
        seen = {path.resolve() for path in (self.state, self.certificates, self.config)}
        roots = {"state": self.state, "certificates": self.certificates}
        if self.state.resolve() == self.certificates.resolve():
            del roots["certificates"]
        return {
            f"{name}/{path.relative_to(root)}": path
            for name, root in roots.items()
            if root.exists()
            for path in _walk(root, seen)
        }


def _walk(directory: Path, seen: set[Path]) -> Iterator[Path]:
    for path in sorted(directory.iterdir()):
        name = path.name
        own = name in (LOCK_FILE, UNFINISHED_RESTORE, "lost+found") or DAMAGED_MARK in name
        if own or name.startswith((".", REPLACED)) or path.resolve() in seen:
            continue
        if path.is_dir():
            seen.add(path.resolve())
            yield from _walk(path, seen)
        elif path.is_file() and not is_backup(path):
            yield path
