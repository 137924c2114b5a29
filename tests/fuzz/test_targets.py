"""Every fuzz target on its seeds and on what it has ever found. This needs no atheris."""

from pathlib import Path

import pytest

from tests.fuzz import targets

FINDINGS = sorted(Path(__file__).with_name("findings").glob("*/*"))


@pytest.mark.parametrize("name", targets.NAMES)
def test_seeds_whole_and_cut_short(name):
    target = targets.load(name)
    assert target.SEEDS
    for seed in target.SEEDS:
        target.run(seed)
        target.run(seed[: len(seed) // 2])
    target.run(b"")


@pytest.mark.parametrize("path", FINDINGS, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_finding_stays_mended(path):
    targets.load(path.parent.name).run(path.read_bytes())
