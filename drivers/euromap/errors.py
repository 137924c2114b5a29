"""What can go wrong with a request, the same for every protocol."""


class EuromapError(Exception):
    """The base of every error that a driver raises."""


class LinkDown(EuromapError):
    """The port or connection is not usable. If a request had left, it is NoAnswer instead."""


class NoAnswer(EuromapError):
    """The request was sent and never answered: the device may have acted on it."""


class BadFrame(EuromapError):
    """The bytes received are not what the protocol allows."""


class Refused(EuromapError):
    """The device understood the request and said no."""


class Unsupported(EuromapError):
    """The device does not implement the request."""


class NotFound(EuromapError):
    """The device has no such variable or object."""


class Busy(EuromapError):
    """The deadline passed before the device or its line could take the request."""


class NumberOutOfRange(EuromapError, ValueError):
    """The caller's number does not fit its field. Nothing was sent."""


class TextNotEncodable(EuromapError, ValueError):
    """The caller's text does not fit its field or encoding. Nothing was sent."""
