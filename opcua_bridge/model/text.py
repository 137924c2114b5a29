"""Text from devices and users, made safe to show."""

import re


def printable(text: str) -> str:
    """With control characters escaped, so that it stays one line and cannot steer a terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def without_credentials(text: str) -> str:
    """With the user name and password of each URL left out."""
    return re.sub(r"://(?!/)\S{1,4096}@", "://***@", text)
