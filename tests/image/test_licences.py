"""The list of licences is complete, and the image's build finds a text for each package."""

import io
import tarfile
import tomllib
from importlib.metadata import distribution

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from collect_licences import licence_texts
from tests.support.licences import listed_packages
from tests.support.tools import ROOT

IMAGE = {"python_version": "3.11", "python_full_version": "3.11.2", "sys_platform": "linux"}


def run_time_packages():
    """The dependencies of pyproject.toml, and all that they need in turn."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    waiting, found = [(text, "") for text in project["dependencies"]], set()
    while waiting:
        text, asked_extra = waiting.pop()
        needed = Requirement(text)
        if needed.marker and not needed.marker.evaluate({**IMAGE, "extra": asked_extra}):
            continue
        name = canonicalize_name(needed.name)
        for extra in ("", *needed.extras):
            if (name, extra) not in found:
                found.add((name, extra))
                waiting += [(text, extra) for text in distribution(name).requires or ()]
    return {name for name, _ in found}


def test_the_page_lists_exactly_the_run_time_packages():
    assert listed_packages() == run_time_packages()


def test_each_package_but_pyserial_installs_its_licence_text(tmp_path):
    texts = {
        name: licence_texts(distribution(name), tmp_path)
        for name in run_time_packages() - {"pyserial"}
    }
    assert b"GNU LESSER GENERAL PUBLIC LICENSE" in texts["asyncua"]["COPYING"]
    assert "vendor/llhttp/LICENSE" in texts["aiohttp"]


def test_a_package_without_a_text_needs_its_source_archive(tmp_path):
    pyserial = distribution("pyserial")
    with pytest.raises(SystemExit, match="pyserial installs no licence text"):
        licence_texts(pyserial, tmp_path)
    with tarfile.open(tmp_path / f"pyserial-{pyserial.version}.tar.gz", "w:gz") as archive:
        member = tarfile.TarInfo("pyserial/LICENSE.txt")
        member.size = 5
        archive.addfile(member, io.BytesIO(b"terms"))
    assert licence_texts(pyserial, tmp_path) == {"LICENSE.txt": b"terms"}
