"""`opcua-bridge user`. A running bridge follows within a second."""

import argparse
import getpass
import sys
from collections.abc import Collection
from functools import partial

from opcua_bridge.access.users import AccountError, Users, check_devices, check_password
from opcua_bridge.cli import UsageError
from opcua_bridge.cli.administering import audited, print_table
from opcua_bridge.cli.configuration import add_config_argument, read_config
from opcua_bridge.model import LimitedRole, Role

_ACTIONS = {
    "list": "list the users and their roles",
    "add": "add a user; the password is asked for, or read from standard input",
    "password": "set a user's password, and end their sessions",
    "role": "change a user's role, and end their sessions",
    "remove": "remove a user, and end their sessions",
}


def configure(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(dest="action", metavar="ACTION", required=True)
    for name, summary in _ACTIONS.items():
        action = actions.add_parser(name, help=summary, description=summary)
        add_config_argument(action)
        if name != "list":
            action.add_argument("name", metavar="NAME")
        if name in ("add", "role"):
            action.add_argument("--role", choices=list(Role.__members__), required=True)
            limit = action.add_mutually_exclusive_group()
            limit.add_argument(
                "--devices",
                type=_names,
                action="extend",
                metavar="A,B",
                help="the role holds on these devices only; elsewhere the user is an observer",
            )
            if name == "role":
                limit.add_argument("--all-devices", action="store_true", help="lift the limit")


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def _rights(role: str, devices: Collection[str] | None) -> str:
    return role if devices is None else str(LimitedRole(Role[role], frozenset(devices)))


def _list(users: Users) -> None:
    accounts = users.read()
    rows = [
        (name, it.role.name, "all" if it.devices is None else ",".join(sorted(it.devices)))
        for name, it in accounts.items()
    ]
    columns = 3 if any(it.limited for it in accounts.values()) else 2
    print_table(("NAME", "ROLE", "DEVICES")[:columns], [row[:columns] for row in rows])


def run(arguments: argparse.Namespace) -> int:
    config = read_config(arguments)
    state = config.state
    users = Users(state)
    if arguments.action == "list":
        _list(users)
        return 0
    name, role = arguments.name, getattr(arguments, "role", "")
    devices = getattr(arguments, "devices", None)
    try:
        if role:
            known = [device for link in config.links.values() for device in link.devices]
            check_devices(Role[role], devices, known)
        if arguments.action == "add":
            users.check_new(name)
            change = partial(users.add, name, Role[role], _password(), devices)
            done = f"added as {_rights(role, devices)}"
        else:
            account = users.account(name)
            if arguments.action == "password":
                change, done = partial(users.set_password, name, _password()), "new password"
            elif arguments.action == "role":
                if devices is None and not arguments.all_devices:
                    devices = account.devices
                change = partial(users.set_rights, name, Role[role], devices)
                done = f"now {_rights(role, devices)}"
            else:
                change, done = partial(users.remove, name), "removed"
        audited(state, "user", name, done, change)
    except AccountError as error:
        raise UsageError(str(error)) from None
    print(f"{name}: {done}")
    return 0


def _password() -> str:
    """Never an argument, which `ps` and the shell's history would show."""
    try:
        if sys.stdin.isatty():
            password = getpass.getpass("Password: ")
            check_password(password)
            if getpass.getpass("Again: ") != password:
                raise UsageError("the two passwords differ")
        else:
            password = sys.stdin.buffer.readline(4096).decode("utf-8-sig").rstrip("\r\n")
    except UnicodeDecodeError:
        raise UsageError("the password is not UTF-8") from None
    except EOFError:
        password = ""
    if not password:
        raise UsageError("no password: type it at a terminal, or pipe it to standard input")
    check_password(password)
    return password
