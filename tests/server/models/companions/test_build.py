"""What the build puts into the distribution."""

import gzip
import tarfile
import zipfile

import pytest

from opcua_bridge.server.models.companions.models import FILES
from tests.support.tools import ROOT, missing

try:
    import o6_nodeset_compiler  # noqa: F401
    from hatchling.builders.sdist import SdistBuilder
    from hatchling.builders.wheel import WheelBuilder

    import hatch_build
except ImportError:
    hatch_build = None


@pytest.fixture(autouse=True)
def build_requirements():
    if hatch_build is None:
        missing("the build requirements of pyproject.toml")


def build(builder, source, directory):
    (path,) = builder(str(source)).build(directory=str(directory), versions=["standard"])
    return path


def test_the_wheel_of_the_sdist_has_the_nodesets_that_the_sdist_lacks(tmp_path):
    with tarfile.open(build(SdistBuilder, ROOT, tmp_path)) as sdist:
        assert not [name for name in sdist.getnames() if name.endswith(".xml.gz")]
        sdist.extractall(tmp_path / "source", filter="data")
    (source,) = (tmp_path / "source").iterdir()
    with zipfile.ZipFile(build(WheelBuilder, source, tmp_path)) as wheel:
        names = set(wheel.namelist())
    official = [path.name for path in FILES.values() if path.suffix == ".gz"]
    assert names >= {
        *(f"{hatch_build.TARGET}/{name}" for name in (*official, "NOTICE", "LICENSE-MIT.txt")),
        *(f"opcua_bridge/nodesets/{path.name}" for path in (ROOT / "nodesets").glob("*.xml")),
        "euromap/e15/data/netstal.yaml",
    }
    tops = {name.partition("/")[0] for name in names if ".dist-info/" not in name}
    assert tops == {"opcua_bridge", "euromap"}


def test_a_nodeset_with_another_hash_stops_the_build(tmp_path):
    (tmp_path / "di.xml.gz").write_bytes(gzip.compress(b"<UANodeSet/>"))
    with pytest.raises(ValueError, match=r"di\.xml\.gz has the SHA-256"):
        hatch_build.checked_files(tmp_path)
