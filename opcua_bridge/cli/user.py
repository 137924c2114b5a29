"""`opcua-bridge user`. A running bridge follows within a second."""

import argparse
import getpass
import sys
from functools import partial

from opcua_bridge.access.users import AccountError, Users, check_password
from opcua_bridge.cli import UsageError
from opcua_bridge.cli.administering import audited, print_table
from opcua_bridge.cli.configuration import add_config_argument, read_config
from opcua_bridge.model import Role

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


def run(arguments: argparse.Namespace) -> int:
    state = read_config(arguments).state
    users = Users(state)
    if arguments.action == "list":
        print_table(("NAME", "ROLE"), [(name, it.role.name) for name, it in users.read().items()])
        return 0
    name, role = arguments.name, getattr(arguments, "role", "")
    try:
        if arguments.action == "add":
            users.check_new(name)
            change, done = partial(users.add, name, Role[role], _password()), f"added as {role}"
        else:
            users.account(name)
            if arguments.action == "password":
                change, done = partial(users.set_password, name, _password()), "new password"
            elif arguments.action == "role":
                change, done = partial(users.set_role, name, Role[role]), f"now {role}"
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
