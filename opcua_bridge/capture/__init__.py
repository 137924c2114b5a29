"""Reading captures for `decode`: files, network layers, TCP, and who said what to whom."""


class Damaged(Exception):
    """The file cannot be read beyond this point."""
