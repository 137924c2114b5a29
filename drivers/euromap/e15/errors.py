"""The failures that only EUROMAP 15 has."""

from euromap.errors import BadFrame, NoAnswer, Refused


class Unable(NoAnswer):
    """A gateway answered in the machine's place: telegram 195, or a BITBUS result."""


class Interrupted(NoAnswer):
    """The peer closed an idle connection just as the command left. The machine is not at fault."""


class OutOfSequence(BadFrame):
    """Telegram 196: the machine did not expect the command."""


class WrongEncoding(BadFrame):
    """A text holds a character that the machine's encoding, as far as it is known, lacks."""


class Cancelled(Refused):
    """Telegram 199: the machine ended the transfer."""


class NotOptedIn(Refused):
    """The telegram's layout is assumed, and that was not allowed. Nothing was sent."""
