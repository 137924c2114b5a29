from types import SimpleNamespace

import pytest

from opcua_bridge.uplink.connection import read_password


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("end", ["", "\r\n", "\n  \n"])
def test_a_password_is_the_same_however_its_file_was_saved(tmp_path, encoding, end):
    (tmp_path / "password").write_bytes(f" grün {end}".encode(encoding))
    assert read_password(SimpleNamespace(password_file=tmp_path / "password")) == " grün "
