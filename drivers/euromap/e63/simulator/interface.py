"""A machine's side of the file interface: it answers sessions and runs jobs."""

import asyncio
import logging
import re
import time
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

from euromap.e63.errors import PRESENTATION, SESSION, MachineError, cause_of, machine_error
from euromap.e63.jobs import parse_commands
from euromap.e63.simulator.machine import SimulatedMachine, quoted
from euromap.e63.simulator.outputs import Output, Writer
from euromap.e63.simulator.quirks import Quirks
from euromap.e63.simulator.storage import open_storage
from euromap.e63.syntax import as_text, decode, is_string

log = logging.getLogger(__name__)

_PSEUDO_TOKENS = ("DATE", "TIME", "COUNT")
_SETTINGS_FILE = "MAIN.DAT"


def _refuse(number: int) -> NoReturn:
    raise machine_error(PRESENTATION, number)


def _file(word: str, error: int) -> str:
    """The last part of a file specification: the machine has only the one directory."""
    name = re.split(r"[\\/]", as_text(word))[-1]
    if not is_string(word) or not re.fullmatch(r"\w[\w.-]{0,99}", name, re.ASCII):
        _refuse(error)
    return name


def _failure(error: MachineError) -> str:
    return f"ERROR {error.code[0]:02} {error.code[1]:08} {quoted(cause_of(*error.code))}"


class Simulator:
    """Puts a SimulatedMachine behind `directory`: a path, or ftp://user:password@host:port/path.

    It reads jobs strictly. It starts everything at once, never stops by itself, and does not
    support the clauses IF, SAMPLES and SESSIONS. `commands` has the last that it was given.
    """

    def __init__(
        self, machine: SimulatedMachine, directory: str | Path, quirks: Quirks | None = None
    ) -> None:
        self.machine = machine
        self.quirks = quirks or Quirks()
        self.commands: deque[list[str]] = deque(maxlen=1000)
        self.outputs: dict[str, Output] = {}
        self.answers_sessions = True
        self._storage = open_storage(directory)
        self._writer = Writer(machine, self._storage, self.quirks)
        self._restarted = True

    def restart(self) -> None:
        """Lose all jobs, as at a start of the machine."""
        self.outputs, self._restarted = {}, True

    async def run(self, interval: float = 0.05) -> NoReturn:
        """Call `step` in a thread every `interval` seconds, until cancelled."""
        fault = ""
        try:
            while True:
                try:
                    await asyncio.to_thread(self.step)
                    fault = ""
                except OSError as error:
                    if str(error) != fault:
                        log.warning("the simulator cannot use its directory: %s", error)
                    fault = str(error)
                await asyncio.sleep(interval)
        finally:
            self._storage.close()

    def step(self) -> None:
        """Do what is due: shots, records and requests. It blocks, and raises OSError."""
        machine, writer = self.machine, self._writer
        machine.advance()
        writer.finish_writes()
        writer.list_files()
        for name, output in list(self.outputs.items()):
            if output.kind != "REPORT" and output.job_file.upper() not in writer.present:
                del self.outputs[name]  # clause 3.10.3
        while machine.happenings:
            happening = machine.happenings.popleft()
            for output in list(self.outputs.values()):
                writer.tell(output, happening)
        for output in list(self.outputs.values()):
            if output.period and output.due <= time.monotonic():
                writer.record(output, machine.clock(), machine.snapshot())
        for number in range(int(machine.info.get("MaxSessions", 1)) * self.answers_sessions):
            if request := writer.present.get(f"SESS{number:04}.REQ"):
                self._session(request)

    def _read(self, name: str) -> list[list[str]]:
        data = self._storage.read(self._writer.spelling(name))
        return parse_commands(decode(data, self._writer.encoding))

    def _session(self, request: str) -> None:
        commands, lines = self._read(request), []
        if self.quirks.delete_request_first:
            self._storage.delete(request)
        for request_id, *rest in commands:
            try:
                self._request(rest if len(request_id) == 8 else [])
                lines.append(f"{request_id} PROCESSED;")
            except MachineError as error:
                known = request_id if len(request_id) == 8 else "????????"
                lines.append(f"{'' if self.quirks.anonymous_errors else known} {_failure(error)};")
        self._writer.write(f"{request[:8].upper()}.RSP", [line.strip() for line in lines])
        if not self.quirks.delete_request_first:
            self._storage.delete(request)

    def _request(self, command: list[str]) -> None:
        match command:
            case ["CONNECT"]:
                restarted, self._restarted = self._restarted, False
                if restarted:
                    raise machine_error(SESSION, 4)
            case ["EXECUTE", file]:
                try:
                    job_file = _file(file, 4)
                    (word, job, keyword, response), *commands = self._read(job_file)
                    response = _file(response, 4)
                except (OSError, ValueError, MachineError):
                    raise machine_error(SESSION, 7) from None
                if (word, keyword) != ("JOB", "RESPONSE"):
                    raise machine_error(SESSION, 7)
                self._job(job, job_file, response, commands)
            case _:
                raise machine_error(SESSION, 2)

    def _job(self, job: str, job_file: str, response: str, commands: list[list[str]]) -> None:
        results = ['PROCESSED "JOB command"']
        if len(self.outputs) >= int(self.machine.info.get("MaxJobs", 99)):
            results, commands = [_failure(machine_error(PRESENTATION, 3))], []
        for command in commands:
            self.commands.append(command)
            try:
                if len(commands) > 1 and command[0] != "SET":
                    _refuse(23)
                endless = self._command(command, job, job_file)
                if self.quirks.job_answer_only and command[0] in ("GETINFO", "GETID", "REPORT"):
                    continue
                if not endless or self.quirks.processed_at_once:
                    results.append(f'PROCESSED "{command[0]} command"')
            except MachineError as error:
                results.append(_failure(error))
        end = f"{self.machine.clock():%Y%m%d %H:%M:%S}{'' if self.quirks.no_semicolons else ';'}"
        self._writer.write(response, [f"COMMAND {n} {r} {end}" for n, r in enumerate(results, 1)])

    def _command(self, command: list[str], job: str, job_file: str) -> bool:
        """Returns whether the command goes on running."""
        match command:
            case ["REPORT", name, *rest]:
                return self._report(self._output(name, "REPORT", job, job_file, rest), rest)
            case ["EVENT", name, kind, *rest]:
                return self._event(self._output(name, kind, job, job_file, rest))
            case ["GETINFO", file]:
                self._writer.write(_file(file, 17), self._info())
            case ["GETID", file] if not self.quirks.no_getid:
                self._writer.write(_file(file, 18), self._ids())
            case ["SET", token, constant]:
                self.machine.set(token, constant)
            case ["ABORT", "ALL", *_]:
                self.outputs = {}
            case ["ABORT", "JOB" | "REPORT" | "EVENT" as kind, name]:
                jobs = {output.job: output.name for output in self.outputs.values()}
                if not self.outputs.pop(jobs.get(name, "") if kind == "JOB" else name, None):
                    _refuse(36)
            case ["UPLOAD", file, "ACTIVE", "START", "IMMEDIATE"]:
                self._upload(self._writer.spelling(_file(file, 12)))
            case ["DOWNLOAD", file, "ACTIVE", "START", "IMMEDIATE"]:
                self._download(self._writer.spelling(_file(file, 14)))
            case _:
                _refuse({"SET": 19, "ABORT": 11, "UPLOAD": 12, "DOWNLOAD": 14}.get(command[0], 23))
        return False

    def _output(self, name: str, kind: str, job: str, job_file: str, rest: list[str]) -> Output:
        """Takes the mode, the file, START and STOP off the front of `rest`."""
        is_report = kind == "REPORT"
        mode = rest.pop(0) if rest[:1] in (["APPEND"], ["REWRITE"]) else ""
        file = _file(rest.pop(0) if rest else "", 5 if is_report else 8)
        for clause, error in ((["START", "IMMEDIATE"], 24), (["STOP", "NEVER"], 25)):
            if rest[:2] != clause:
                _refuse(error)
            del rest[:2]
        if name in self.outputs:
            _refuse(33 if is_report else 34)
        if not is_report and kind not in self.machine.max_events:
            _refuse(10)
        limit = (
            self.machine.info.get("MaxReports", 99) if is_report else self.machine.max_events[kind]
        )
        if sum(output.kind == kind for output in self.outputs.values()) >= int(limit):
            _refuse(7 if is_report else 9)
        if mode != "APPEND" and (old := self._writer.present.pop(file.upper(), None)):
            self._storage.delete(old)
        return Output(name, kind, job, job_file, file, mode, due=time.monotonic())

    def _report(self, report: Output, rest: list[str]) -> bool:
        match rest:
            case ["PARAMETERS", *columns]:
                pass
            case ["CYCLIC", "PARAMETERS", *columns] | [
                "CYCLIC",
                "SHOT",
                "1",
                "PARAMETERS",
                *columns,
            ]:
                report.period = 0
            case ["CYCLIC", "TIME", period, "PARAMETERS", *columns]:
                if not re.fullmatch(r"\d\d:\d\d:\d\d", period, re.ASCII):
                    _refuse(29)
                report.period = int(period[:2]) * 3600 + int(period[3:5]) * 60 + int(period[6:])
            case _:
                _refuse(5)
        if not columns or set(columns) - {*self.machine.tokens, *_PSEUDO_TOKENS}:
            _refuse(6)
        report.columns = tuple(columns)
        if report.period is None:
            self._writer.record(report, self.machine.clock(), self.machine.snapshot())
            return False
        self.outputs[report.name] = report
        return True

    def _event(self, output: Output) -> bool:
        if output.kind == "CURRENT_ALARMS":
            self._writer.current_alarms(output)
            if self.quirks.alarms_once:
                return False
        self.outputs[output.name] = output
        return True

    def _info(self) -> list[str]:
        machine, lines = self.machine, []
        for item, value in machine.info.items():
            lines.append(f"{item}, {quoted(value) if isinstance(value, str) else value};")
        lines += ["MaxEvents,", *(f"  {kind} {n}" for kind, n in machine.max_events.items()), ";"]
        jobs, reports, events = [], [], []
        for each in () if self.quirks.no_active_lists else self.outputs.values():
            files = f"{quoted(each.job_file)} {quoted(each.file)}"
            jobs.append(f"  {quoted(each.job)} {files}")
            if each.kind == "REPORT":
                reports.append(f"  {quoted(each.name)} {files}")
            else:
                events.append(f"  {quoted(each.name)} {each.kind} {files}")
        for item, listed in (("Jobs", jobs), ("Reports", reports), ("Events", events)):
            lines += [f"Active{item},", *listed, ";"]
        return lines

    def _ids(self) -> list[str]:
        return [
            f"{t.name},{t.type},{t.digits or 0},{t.decimals or 0},{t.writable:d},"
            f"{quoted(t.unit)},{quoted(t.description)}{'' if self.quirks.no_semicolons else ';'}"
            for t in self.machine.tokens.values()
        ]

    def _upload(self, name: str) -> None:
        if self.quirks.data_set_directory:
            self._storage.make_directory(name)
            self._storage.write(f"{name}/VERSION.TXT", b"1")
            name = f"{name}/{_SETTINGS_FILE}"
        self._storage.write(name, self.machine.save())

    def _download(self, name: str) -> None:
        with suppress(OSError):
            inside = f"/{_SETTINGS_FILE}" if self.quirks.data_set_directory else ""
            self.machine.load(self._storage.read(name + inside))
            return
        _refuse(15)
