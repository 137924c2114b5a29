"""Text from devices and users, made safe to show."""


def printable(text: str) -> str:
    """With control characters escaped, so that it stays one line and cannot steer a terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
