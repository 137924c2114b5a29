"""`python collect_licences.py DIRECTORY` copies the licence texts of all installed packages there.

The Dockerfile runs it. If a package installs no text, its source archive must be in
DIRECTORY/sources, or this fails.
"""

import re
import sys
import tarfile
from importlib.metadata import Distribution, distributions
from pathlib import Path, PurePosixPath

_TEXT = re.compile(r"LICEN[CS]E|COPYING|NOTICE")


def package_name(package: Distribution) -> str:
    return re.sub(r"[-_.]+", "-", package.name).lower()


def licence_texts(package: Distribution, sources: Path) -> dict[str, bytes]:
    """Return the content of each licence file, by the path under which to keep it."""
    texts = {}
    for file in package.files or ():
        if _TEXT.match(file.name):
            is_metadata = file.parts[0].endswith(".dist-info")
            inside = "/".join(file.parts[1:]).removeprefix("licenses/")
            texts[inside if is_metadata else file.name] = file.read_binary()
    source = sources / f"{package_name(package)}-{package.version}.tar.gz"
    if not texts and source.exists():
        with tarfile.open(source) as archive:
            for member in archive:
                name = PurePosixPath(member.name).name
                if _TEXT.match(name) and (content := archive.extractfile(member)):
                    texts[name] = content.read()
    if not texts:
        raise SystemExit(f"{package.name} installs no licence text, and {source} provides none")
    return texts


def main(directory: Path) -> None:
    for package in distributions():
        name = package_name(package)
        # The only licence texts in our own package are those of the OPC Foundation's NodeSets.
        folder = directory / ("nodesets" if name == "opcua-bridge" else name)
        for path, content in licence_texts(package, directory / "sources").items():
            (folder / path).parent.mkdir(parents=True, exist_ok=True)
            (folder / path).write_bytes(content)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
