"""The ways in which real machines differ from the standard and from each other."""

from dataclasses import dataclass, field
from typing import Any


def _quirk(text: str) -> Any:
    return field(default=False, metadata={"help": text})


@dataclass
class Quirks:
    """How a Simulator departs from the standard. Each field's metadata has its description."""

    lower_case: bool = _quirk("write file names in lower case")
    line_feeds: bool = _quirk("end lines with LF alone")
    wrap_lines: bool = _quirk("wrap the lines of reports, and indent the rest")
    header_once: bool = _quirk("do not write a report's header again in a new file")
    rewrite_whole: bool = _quirk("write a growing file again from its start for each record")
    slow_writes: bool = _quirk("write each file in two parts")
    processed_at_once: bool = _quirk("answer PROCESSED for an endless report or event log")
    job_answer_only: bool = _quirk("answer no GETINFO, GETID or REPORT, but write its file")
    no_semicolons: bool = _quirk("leave out the semicolons in job responses and GETID")
    delete_request_first: bool = _quirk("delete a request before answering it")
    anonymous_errors: bool = _quirk("report a session's error without its id")
    bare_status: bool = _quirk("write ActStsMach without quotes")
    alarms_once: bool = _quirk("write CURRENT_ALARMS once, without the raised/cleared field")
    no_getid: bool = _quirk("do not support GETID")
    no_active_lists: bool = _quirk("list no running jobs in GETINFO")
    data_set_directory: bool = _quirk("upload a data set as a directory")
