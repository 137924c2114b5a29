import asyncio
import errno
import gzip
import shutil
import tarfile

import pytest

from opcua_bridge.backup import archive
from opcua_bridge.cli import main
from opcua_bridge.runtime.config import load_config
from opcua_bridge.runtime.process import bridge_process
from opcua_bridge.store.state import State
from tests.access.support import add_users
from tests.store import damage
from tests.store.release import RELEASED
from tests.support.plant import write_config
from tests.support.process import finished

SERVER = 'server: {listen: "127.0.0.1:0"}\ncompanions: false\n'


def run(*words):
    return main(list(map(str, words)))


def contents(directory):
    paths = (path for path in directory.rglob("*") if path.is_file())
    ignored = (".lock", ".db-shm", ".db-wal")
    return {path: path.read_bytes() for path in paths if path.suffix not in ignored}


@pytest.fixture
def config(tmp_path):
    """With what release 0.1.0 stored, and the files of a part that this test does not know."""
    with tarfile.open(RELEASED / "0.1.0.tar.xz") as released:
        released.extractall(tmp_path / "box", filter="data")
    (tmp_path / "box/certificates/trusted").mkdir(parents=True)
    (tmp_path / "box/certificates/trusted/ä b.der").write_bytes(b"trusted")
    (tmp_path / "box/state/more").mkdir()
    damage.execute(tmp_path / "box/state/more/other.db", "CREATE TABLE t AS SELECT 7")
    return write_config(tmp_path / "box", SERVER)


@pytest.mark.timeout(240)
async def test_a_backup_of_a_running_bridge_comes_back_after_a_kill(tmp_path):
    config, file = write_config(tmp_path, SERVER), tmp_path / "backup"
    add_users(tmp_path)
    async with bridge_process(load_config(config)) as bridge:
        await bridge.core.state.data_sets.put("d", "before", b"1", "test")
        assert (await finished("backup", config, file))[0] == 0
        await bridge.core.state.data_sets.put("d", "after", b"2", "test")
        assert await asyncio.to_thread(run, "restore", config, file) == 1
        key = bridge.gate.identity.key_path.read_bytes()
        shutil.copytree(tmp_path / "state", tmp_path / "killed/state")
    assert file.stat().st_mode & 0o777 == 0o600
    box = tmp_path / "killed"
    assert await asyncio.to_thread(run, "restore", write_config(box, SERVER), file) == 0
    (kept,) = box.glob("state/replaced-*")
    for directory, names in ((box / "state", ["before"]), (kept, ["after", "before"])):
        state = await State.open(directory)
        assert [each.name for each in await state.data_sets.current("d")] == names
        assert len(await state.audit.entries(action="restore")) == (directory != kept)
        await state.close()
    assert (box / "certificates/own/key.pem").read_bytes() == key
    assert (box / "certificates/own/key.pem").stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize("certificates", ["certificates", "state/pki", "state"])
def test_every_file_comes_back_in_the_format_that_it_had(config, certificates):
    box = config.parent
    (box / certificates).mkdir(exist_ok=True)
    (box / "certificates/trusted").rename(box / certificates / "trusted")
    config.write_text(f"certificates: {certificates}")
    file = box / "state/backup.tar.gz"
    for _ in range(2):
        assert run("backup", config, file) == 0
    assert len(archive.read(file).checksums) == 6
    shutil.rmtree(box / "state/more")
    (box / certificates / "trusted/ä b.der").rename(box / certificates / "trusted/later.der")
    damage.overwrite(box / "state/bridge.db")
    assert run("restore", config, file) == 0
    assert damage.execute(box / "state/more/other.db", "SELECT * FROM t") == [(7,)]
    assert damage.execute(box / "state/bridge.db", "PRAGMA user_version") == [(1,)]
    assert [path.name for path in (box / certificates / "trusted").iterdir()] == ["ä b.der"]
    assert list((box / certificates).glob("replaced-*/trusted/later.der"))


def change_a_file(data):
    return gzip.compress(gzip.decompress(data).replace(b"argon2id", b"argon2ix"))


def leave_the_directory(data):
    return gzip.compress(
        gzip.decompress(data).replace(b'"state/users.json"', b'"state/../../.json"')
    )


@pytest.mark.parametrize(
    "spoil",
    [
        lambda data: data[:-5],
        lambda data: data[:3000],
        lambda _: b"",
        change_a_file,
        leave_the_directory,
    ],
)
def test_a_bad_archive_changes_nothing(config, tmp_path, spoil, capsys):
    file = tmp_path / "backup"
    assert run("backup", config, file) == 0
    file.write_bytes(spoil(file.read_bytes()))
    before = contents(tmp_path)
    assert run("restore", config, file) == 1
    assert f"cannot use {file} as a backup" in capsys.readouterr().err
    assert contents(tmp_path) == before


@pytest.mark.parametrize("failing", [0, 2, 6])
def test_a_restore_that_fails_midway_is_undone(config, tmp_path, monkeypatch, failing):
    file = tmp_path / "backup"
    assert run("backup", config, file) == 0
    before, move, calls = contents(tmp_path), shutil.move, iter(range(100))

    def fail_once(*paths):
        if next(calls) == failing:
            raise OSError(errno.EIO, "Input/output error")
        move(*paths)

    monkeypatch.setattr(shutil, "move", fail_once)
    assert run("restore", config, file) == 1
    assert contents(tmp_path) == before


def test_a_backup_from_a_later_release_is_refused(config, tmp_path, capsys):
    damage.set_later_format(config.parent / "state/bridge.db")
    assert run("backup", config, tmp_path / "backup") == 0
    assert run("restore", config, tmp_path / "backup") == 1
    assert "later release" in capsys.readouterr().err


@pytest.mark.parametrize("harm", [*damage.DAMAGE, lambda path: path.write_bytes(b"")])
def test_a_damaged_store_never_replaces_a_good_backup(config, tmp_path, harm, capsys):
    damage.overwrite(config.parent / "state/history.db")
    file = tmp_path / "backup"
    assert run("backup", config, file) == 0
    assert "history.db: file is not a database; it is left out" in capsys.readouterr().err
    good = file.read_bytes()
    harm(config.parent / "state/bridge.db")
    assert run("backup", config, file) == 1
    assert "bridge.db" in capsys.readouterr().err
    assert file.read_bytes() == good
