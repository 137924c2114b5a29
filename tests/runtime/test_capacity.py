"""A plant that is larger than the limits."""

import resource
import subprocess
import sys

import yaml

from opcua_bridge.runtime.capacity import allow_many_files
from tests.support.plant import write_config


def check(directory, machines, files, **limits):
    link = {"protocol": "euromap15", "framing": "length16"}
    links = {
        f"l{n}": link | {"url": f"tcp://127.0.0.1:{n + 1}", "devices": {f"m{n}": {"address": 1}}}
        for n in range(machines)
    }
    path = write_config(directory, yaml.safe_dump({"server": {"limits": limits}, "links": links}))
    command = ["sh", "-c", f'ulimit -n {files} && exec "$@"', "sh", sys.executable, "-m"]
    result = subprocess.run(
        [*command, "opcua_bridge", "check", path], capture_output=True, text=True, check=True
    )
    return result.stderr


def test_the_default_limits_admit_a_thousand_machines(tmp_path):
    assert check(tmp_path, 1000, 1200) == ""


def test_check_says_which_limits_to_raise(tmp_path):
    files, items = check(tmp_path, 100, 256, monitored_items=5000).splitlines()
    assert "up to 300 open files" in files and "LimitNOFILE" in files
    assert "may monitor 5000" in items and "`server.limits.monitored_items`" in items


def test_the_bridge_raises_its_own_limit_of_open_files():
    before = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (1024, before[1]))
    try:
        allow_many_files()
        assert resource.getrlimit(resource.RLIMIT_NOFILE) == (before[1], before[1])
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, before)
