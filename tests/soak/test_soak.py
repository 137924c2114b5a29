import pytest

from tests.soak.soak import soak


@pytest.mark.timeout(300)
async def test_a_short_soak_breaks_no_rule(tmp_path):
    counts, violations = await soak(tmp_path, seconds=25, machines=6, seed=1)
    assert violations == []
    assert counts["writes: Good"] and counts["values seen that were not Good"]
    assert counts["sequences of commands"] and counts["faults: the bridge was paused"]
    assert counts["faults: a reload"] and counts["faults: a boot with a wrong clock"]
    assert counts["faults: the disk refused every write"] and counts["faults: the broker stopped"]
    assert counts["faults: the name service was silent"] and counts["logins with a password"]
    assert (
        counts["faults: a client left silent sessions"] and counts["faults: a device was renamed"]
    )
