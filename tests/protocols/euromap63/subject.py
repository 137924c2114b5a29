import asyncio
from contextlib import asynccontextmanager

from tests.protocols.euromap63.rig import running_rig
from tests.protocols.subject import Subject

IN_PROCESS = True


class Share:
    def __init__(self, rig):
        self.rig = rig

    async def unplug(self):
        self.rig.paused = True

    async def plug(self):
        self.rig.paused = False

    async def wedge(self):
        """The machine loses its jobs, and answers no session for a while."""
        simulator = self.rig.simulator
        simulator.outputs, simulator.answers_sessions = {}, False
        asyncio.get_running_loop().call_later(10, setattr, simulator, "answers_sessions", True)


@asynccontextmanager
async def subject(directory):
    async with running_rig(directory, producing=True) as rig:

        async def taken():
            return [value for _, value in rig.machine.taken]

        variable = {"name": "SetStrPlst[1]", "write_while_producing": True}
        device = {"poll": 0, "writable": True, "variables": [variable]}
        yield Subject(
            rig.link | {"devices": {"d": device}},
            "Job.JobNumber",
            "Variables.SetStrPlst[1]",
            taken,
            Share(rig),
            polls_take_turns=False,
        )
