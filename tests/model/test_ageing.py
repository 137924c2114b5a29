import random
import time

from opcua_bridge.model import DataType, PointSpec, Quality
from tests.support.plant import running_core


async def test_a_reading_turns_uncertain_at_the_first_look_after_its_age(tmp_path, monkeypatch):
    async with running_core(tmp_path) as core:
        chance, now = random.Random(1), time.monotonic()
        device, spec = core.plant.add_device("d", "l", "toy"), PointSpec(DataType.Double)
        points = [device.add_point(f"P{age}", spec, max_age=age) for age in (1, 3, 10, 30)]
        good_until = {}
        with monkeypatch.context() as patch:
            patch.setattr(time, "monotonic", lambda: now)
            patch.setattr(time, "time", lambda: now)
            for _ in range(3000):
                if chance.random() < 0.4:
                    point, asked = chance.choice(points), now - chance.random()
                    point.set(1.0, asked)
                    good_until[point] = asked + point.max_age
                now += chance.random()
                device.age(now)
                for point, until in good_until.items():
                    assert (point.quality is Quality.Good) == (now < until)
