"""Part 4, 3.3 and 3.4: the machine sends variables, or asks for some."""

from collections.abc import Mapping

from euromap.e15 import Telegram, Variable, transfer
from euromap.e15 import telegrams as t
from opcua_bridge.model import ENGINEER, CommandError, Quality, Request
from opcua_bridge.protocols.base.jobs import now
from opcua_bridge.protocols.euromap15.agenda import Step
from opcua_bridge.protocols.euromap15.question import Question, announce_request, check_still_wanted
from opcua_bridge.protocols.euromap15.readings import Readings
from opcua_bridge.protocols.euromap15.station import BY_MACHINE, Station
from opcua_bridge.protocols.euromap15.variables import MachineVariables, forbidden

STATUS_SECONDS = 10.0
"""How old the production status may be when a value that needs an idle machine is sent."""
_DESIGNATION = 5


class VariableRequests:
    def __init__(
        self, station: Station, readings: Readings, variables: MachineVariables, question: Question
    ) -> None:
        self._station = station
        self._readings = readings
        self._variables = variables
        self._offered = {c.name: c.on_request for c in station.config.variables if c.on_request}
        self._danger = ""
        """Why a change could wreck the machine, as of the last standard question."""
        self._status_asked = 0.0
        station.agenda.requests[t.ASK_SPECIFICATION.number] = Step(
            "the machine's variables", self._serve
        )
        if station.config.writable and any(map(variables.risky, self._offered)):
            question.before.append(self._note_danger)

    async def _note_danger(self) -> None:
        self._status_asked = now()
        self._danger = await self._readings.danger()

    async def _serve(self) -> None:
        answer = await self._station.machine.ask_partly(t.ASK_SPECIFICATION)
        await (self._take if answer.layout is t.VARIABLES else self._give)(answer)

    async def _take(self, answer: Telegram) -> None:
        for name, fault in answer.faults.items():
            self._variables.show(name, fault, answer.asked_at)
        for variable in answer["variables"]:
            self._variables.show(variable.name, variable, answer.asked_at)
        shown = [f"{name}={(text or '').strip()}" for name, text in answer["variables"]]
        subject = ", ".join([*shown, *answer.faults])
        announce_request(self._station.device, "UploadVariables", subject, True)
        await self._station.machine.ask(t.TAKE_VARIABLES, accepted=1)

    async def _give(self, wanted: Telegram) -> None:
        machine = self._station.machine
        if wanted.faults:
            await machine.reject(f"bad telegram {wanted.layout}: {wanted.faults['names']}")
        raw = wanted.raw["names"].decode(machine.dialect.encoding)
        places = (raw[at : at + _DESIGNATION] for at in range(0, len(raw), _DESIGNATION))
        names = {place.strip(" "): place for place in places if place.strip(" ")}
        served = False
        try:
            await self._send(wanted, names)
            served = True
        except (CommandError, ValueError):
            await transfer.cancel(machine)
            raise
        finally:
            announce_request(self._station.device, "DownloadVariables", ", ".join(names), served)

    async def _send(self, wanted: Telegram, names: Mapping[str, str]) -> None:
        """`names` gives each designation with the machine's own padding, which goes back to it."""
        variables, danger = self._variables, self._danger
        offered = [name for name in names if name in self._offered]
        given = {n: self._offered[n] for n in offered if not (danger and variables.risky(n))}

        async def work(request: Request) -> None:
            if offered and not given:
                raise forbidden(offered[0], danger)
            if not given:
                cause = f"it asks for {', '.join(names)}, and the config offers none of them"
                raise CommandError(Quality.BadNotFound, cause)
            for name in filter(variables.risky, given):
                if now() > self._status_asked + STATUS_SECONDS:
                    raise forbidden(name, "the machine may have started meanwhile")
            check_still_wanted(wanted)
            texts = {name: variables.as_shown(name, text) for name, text in given.items()}
            entries = [Variable(padded, texts.get(name)) for name, padded in names.items()]
            results = await variables.send(request, entries)
            for name in given:
                if (error := results[names[name]]) is not None:
                    raise error

        path = f"WriteVariables({', '.join(f'{name}={text}' for name, text in given.items())})"
        await self._station.unasked(path, ENGINEER, BY_MACHINE, work)
