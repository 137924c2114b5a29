"""An EventFilter's select and where clauses (OPC 10000-4 7.22.3, 7.7)."""

import fnmatch
import operator
import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from asyncua import ua

from opcua_bridge.server.address_space.events import UaEvent
from opcua_bridge.server.address_space.nodes import standard
from opcua_bridge.server.address_space.space import AddressSpace
from opcua_bridge.server.transport.encoding import IndexRange, Refusal, Status, wire

SELECT_LIMIT = 500
OPERAND_LIMIT = 1000
"""In all elements of a where clause."""
PATTERN_LIMIT = 256

_BASE_EVENT = standard(ua.ObjectIds.BaseEventType)
_NULL = ua.Variant()
_Op = ua.FilterOperator

_Field = Callable[[UaEvent], ua.Variant]
_Operand = Callable[[UaEvent, list[Any]], Any]
"""Takes the event, and the results of the elements so far."""


def _strict(function: Callable[..., Any]) -> Callable[..., Any]:
    """Null in, null out; operands that do not go together give false."""

    def apply(*operands: Any) -> Any:
        if any(operand is None for operand in operands):
            return None
        try:
            return function(*operands)
        except TypeError:
            return False

    return apply


def _and(a: Any, b: Any) -> bool | None:
    return False if a is False or b is False else True if a is True and b is True else None


def _or(a: Any, b: Any) -> bool | None:
    return True if a is True or b is True else False if a is False and b is False else None


def _like(text: str, pattern: str) -> bool:
    """By way of fnmatch, whose expressions never backtrack without bound."""

    def translate(match: re.Match[str]) -> str:
        token = match[0]
        if token.startswith("[") and len(token) > 1:
            return "[!" + token[2:] if token[1] == "^" else token
        if token in "%_":
            return "*" if token == "%" else "?"
        return f"[{token[-1]}]" if token[-1] in "*?[" else token[-1]

    if len(pattern) > PATTERN_LIMIT:  # from an event's field; a literal one was refused
        return False
    glob = re.sub(r"\\.|\[[^\]]+\]|[%_*?\[]", translate, pattern)
    return re.match(fnmatch.translate(glob), text) is not None


# The least and the most operands of each operator. OfType is added for each address space.
_OPERATORS: dict[ua.FilterOperator, tuple[int, int, Callable[..., Any]]] = {
    _Op.Equals: (2, 2, _strict(operator.eq)),
    _Op.IsNull: (1, 1, lambda value: value is None),
    _Op.GreaterThan: (2, 2, _strict(operator.gt)),
    _Op.LessThan: (2, 2, _strict(operator.lt)),
    _Op.GreaterThanOrEqual: (2, 2, _strict(operator.ge)),
    _Op.LessThanOrEqual: (2, 2, _strict(operator.le)),
    _Op.Like: (2, 2, _strict(_like)),
    _Op.Not: (1, 1, lambda value: not value if isinstance(value, bool) else None),
    _Op.Between: (3, 3, _strict(lambda value, low, high: low <= value <= high)),
    _Op.InList: (2, OPERAND_LIMIT, lambda value, *among: None if value is None else value in among),
    _Op.And: (2, 2, _and),
    _Op.Or: (2, 2, _or),
    _Op.BitwiseAnd: (2, 2, _strict(operator.and_)),
    _Op.BitwiseOr: (2, 2, _strict(operator.or_)),
}


class FilterRefusal(ua.UaStatusCodeError):
    """With the EventFilterResult that says which clause is at fault."""

    def __new__(cls, *args: Any) -> "FilterRefusal":
        # asyncua would make its own class for the code instead.
        return Exception.__new__(cls)

    def __init__(self, code: int, result: Any = None) -> None:
        self.args = (code,)
        self.result = result


class Selector:
    """A faulty select clause gives null fields; a faulty where clause refuses the filter."""

    def __init__(self, space: AddressSpace, filter_: Any) -> None:
        self._space = space
        selects, elements = filter_.SelectClauses, filter_.WhereClause.Elements
        operands = sum(max(1, len(element.FilterOperands or ())) for element in elements)
        if not 0 < len(selects) <= SELECT_LIMIT or operands > OPERAND_LIMIT:
            raise FilterRefusal(Status.BadEventFilterInvalid)
        self._fields: list[_Field] = []
        self._elements: list[tuple[Callable[..., Any], list[_Operand]]] = []
        selected = [self._add_select(clause) for clause in selects]
        where = [self._add_element(elements, index) for index in range(len(elements))]
        self.result: Any = None
        """An EventFilterResult, if some clause is faulty."""
        if any(selected) or any(where):
            self.result = wire.EventFilterResult([wire.StatusCode(code) for code in selected])
            self.result.WhereClauseResult.ElementResults = [
                wire.ContentFilterElementResult(wire.StatusCode(code)) for code in where
            ]
        if all(selected) or any(where):
            raise FilterRefusal(Status.BadEventFilterInvalid, self.result)

    def select(self, event: UaEvent) -> list[ua.Variant]:
        return [field(event) for field in self._fields]

    def matches(self, event: UaEvent) -> bool:
        # An element refers only to later ones, so one pass from the end evaluates them all.
        results: list[Any] = [True] * (len(self._elements) or 1)
        for index in reversed(range(len(self._elements))):
            function, operands = self._elements[index]
            results[index] = function(*(operand(event, results) for operand in operands))
        return results[0] is True

    def _add_select(self, clause: Any) -> int:
        try:
            self._fields.append(self._field(clause))
        except Refusal as refusal:
            self._fields.append(lambda event: _NULL)
            return int(refusal.code)
        return Status.Good

    def _field(self, clause: Any) -> _Field:
        space, type_ = self._space, clause.TypeDefinitionId
        any_type = type_.is_null() or type_ == _BASE_EVENT
        if not any_type and not space.is_subtype(type_, _BASE_EVENT):
            raise Refusal(Status.BadTypeDefinitionInvalid)
        names = [name.Name for name in clause.BrowsePath or ()]
        if not all(names):
            raise Refusal(Status.BadBrowseNameInvalid)
        if clause.AttributeId != (ua.AttributeIds.Value if names else ua.AttributeIds.NodeId):
            raise Refusal(Status.BadAttributeIdInvalid)
        path, part = "/".join(names), IndexRange.parse(clause.IndexRange)

        def field(event: UaEvent) -> ua.Variant:
            if any_type or space.is_subtype(event.type, type_):
                with suppress(Refusal):
                    return part.apply(event.get(path)) if part else event.get(path)
            return _NULL

        return field

    def _add_element(self, elements: list[Any], index: int) -> int:
        kind, given = elements[index].FilterOperator, elements[index].FilterOperands or []
        if kind != _Op.OfType and kind not in _OPERATORS:
            return Status.BadFilterOperatorUnsupported
        least, most, function = _OPERATORS.get(kind, (1, 1, self._of_type))
        if not least <= len(given) <= most:
            return Status.BadFilterOperandCountMismatch
        if kind == _Op.Like and isinstance(given[1], ua.LiteralOperand):
            pattern = _comparable(given[1].Value)
            if isinstance(pattern, str) and len(pattern) > PATTERN_LIMIT:
                return Status.BadFilterOperandInvalid
        try:
            operands = [self._operand(each, range(index + 1, len(elements))) for each in given]
        except Refusal:
            return Status.BadFilterOperandInvalid
        if kind == _Op.OfType:
            operands.append(lambda event, results: event.type)
        self._elements.append((function, operands))
        return Status.Good

    def _of_type(self, wanted: Any, actual: ua.NodeId) -> bool:
        return isinstance(wanted, ua.NodeId) and self._space.is_subtype(actual, wanted)

    def _operand(self, given: Any, later: range) -> _Operand:
        if isinstance(given, ua.LiteralOperand):
            value = _comparable(given.Value)
            return lambda event, results: value
        if isinstance(given, ua.ElementOperand) and given.Index in later:
            return lambda event, results: results[given.Index]
        if isinstance(given, ua.SimpleAttributeOperand):
            field = self._field(given)
            return lambda event, results: _comparable(field(event))
        raise Refusal(Status.BadFilterOperandInvalid)


def _comparable(given: ua.Variant) -> Any:
    match value := given.Value:
        case ua.LocalizedText():
            return value.Text
        case ua.QualifiedName():
            return value.Name
        case ua.StatusCode():
            return value.value
        case ua.ExpandedNodeId():
            return ua.NodeId(value.Identifier, value.NamespaceIndex)
    return value
