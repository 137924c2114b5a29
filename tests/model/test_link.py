from opcua_bridge.model import LinkState
from opcua_bridge.model.link import RECORD_BYTES, WIRE_RECORDS


def test_the_wire_keeps_the_last_records_and_joins_the_pieces_of_a_reply():
    link = LinkState("l", "toy", "")
    for _ in range(WIRE_RECORDS):
        link.tap(True, b"ask")
    for piece in b"an", b"swer", bytes(RECORD_BYTES + 1):
        link.tap(False, piece)
    assert len(link.wire) == WIRE_RECORDS
    assert [(each.number, each.sent, each.data) for each in link.wire][-3:] == [
        (WIRE_RECORDS, True, b"ask"),
        (WIRE_RECORDS + 1, False, b"answer"),
        (WIRE_RECORDS + 2, False, bytes(RECORD_BYTES)),
    ]
