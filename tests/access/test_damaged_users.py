import json
import re

import pytest

from opcua_bridge.access.users import Users

GOOD = {"role": "operator", "hash": "h", "stamp": "s"}


def holding(user):
    return json.dumps({"format": 1, "users": {"ann": user}}).encode()


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "it is empty"),
        (b'{"format": 1,\n"users"', "it is not valid JSON at line 2"),
        (b'{"a": "\xff"}', "it is not UTF-8"),
        (b"[]", "the file is not a JSON object"),
        (b'{"format": 1}', "the file has no `users`"),
        (b'{"format": 1, "users": []}', "`users` of the file is not a JSON object"),
        (holding(7), "the user 'ann' is not a JSON object"),
        (holding({"hash": "h", "stamp": "s"}), "the user 'ann' has no `role`"),
        (holding(GOOD | {"role": "admin"}), "'admin', which is none of observer, operator"),
        (holding({"role": "operator"}), "the user 'ann' has no `hash`"),
        (holding(GOOD | {"limited": {"role": "operator"}}), "the user 'ann' has no `devices`"),
    ],
)
def test_the_message_names_the_damage(tmp_path, data, cause):
    (tmp_path / "users.json").write_bytes(data)
    with pytest.raises(OSError, match=f"users.json is damaged .*{re.escape(cause)}"):
        Users(tmp_path).read()
