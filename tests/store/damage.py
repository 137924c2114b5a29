"""The ways in which a database and its disk fail."""

import sqlite3
import subprocess
from contextlib import closing, contextmanager
from pathlib import Path

from tests.support.tools import missing, tool


def execute(path, sql):
    with closing(sqlite3.connect(path)) as connection, connection:
        return connection.execute(sql).fetchall()


def overwrite(path):
    path.write_bytes(b"damage" * 1000)


def cut(path):
    path.write_bytes(path.read_bytes()[:5000])


def wipe_pages(path):
    """All but the first pages, so that the file still opens."""
    data = path.read_bytes()
    path.write_bytes(data[:4096] + b"\xff" * (len(data) - 4096))


def drop_table(path):
    ((name,),) = execute(path, "SELECT min(name) FROM sqlite_master WHERE type = 'table'")
    execute(path, f"DROP TABLE {name}")


def swap_for_foreign(path):
    path.unlink()
    execute(path, "CREATE TABLE recipes (name)")


def set_later_format(path):
    execute(path, "PRAGMA user_version=999")


DAMAGE = [overwrite, cut, wipe_pages, drop_table, swap_for_foreign]


class Disk:
    """A small file system in a mount namespace of its own, which needs no root."""

    def __init__(self, holder, mount_point):
        self._mount_point = mount_point
        self.enter = (tool("nsenter", "util-linux"), f"--target={holder}", "-U", "-m", "--wd=.")
        self.enter += ("--preserve-credentials",)
        """Put before a command, it has that command see the disk."""
        self.outside = Path(f"/proc/{holder}/root{mount_point}")
        """Where the test's own process sees it."""

    def remount(self, options):
        command = ["mount", "--options-mode=ignore", "-o", f"remount,{options}", self._mount_point]
        subprocess.run([*self.enter, *command], check=True)

    def fill(self):
        with (self.outside / "filler").open("ab", buffering=0) as file:
            try:
                while True:
                    file.write(bytes(1 << 16))
            except OSError:
                return

    def make_room(self):
        (self.outside / "filler").unlink()


@contextmanager
def small_disk(mount_point, megabytes=16):
    mount_point.mkdir()
    script = f'mount -t tmpfs -o size={megabytes}m none "$0" && echo mounted && read -r _'
    command = [tool("unshare", "util-linux"), "-rm", "sh", "-c", script, mount_point]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        if not holder.stdout.readline():
            missing("a mount namespace")
        yield Disk(holder.pid, mount_point)
