"""How far a value can be trusted, and how a command ended."""

from enum import IntEnum


class Quality(IntEnum):
    """OPC UA's status codes by their own names: every output shows the same words."""

    Good = 0
    UncertainNoCommunicationLastUsableValue = 0x408F0000
    UncertainLastUsableValue = 0x40900000
    UncertainEngineeringUnitsExceeded = 0x40940000
    BadInternalError = 0x80020000
    BadResourceUnavailable = 0x80040000
    BadCommunicationError = 0x80050000
    BadTimeout = 0x800A0000
    BadTooManyOperations = 0x80100000
    BadUserAccessDenied = 0x801F0000
    BadRequestCancelledByClient = 0x802C0000
    BadNoCommunication = 0x80310000
    BadWaitingForInitialData = 0x80320000
    BadNotReadable = 0x803A0000
    BadNotWritable = 0x803B0000
    BadOutOfRange = 0x803C0000
    BadNotSupported = 0x803D0000
    BadNotFound = 0x803E0000
    BadTypeMismatch = 0x80740000
    BadArgumentsMissing = 0x80760000
    BadConfigurationError = 0x80890000
    BadDeviceFailure = 0x808B0000
    BadSensorFailure = 0x808C0000
    BadEventIdUnknown = 0x809A0000
    BadNoData = 0x809B0000
    BadInvalidArgument = 0x80AB0000
    BadInvalidState = 0x80AF0000
    BadConditionBranchAlreadyAcked = 0x80CF0000
    BadRequestNotAllowed = 0x80E40000
    BadTooManyArguments = 0x80E50000
    BadNotExecutable = 0x81110000

    @property
    def is_bad(self) -> bool:
        return self >= 0x80000000
