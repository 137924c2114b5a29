"""Malformed messages that are near to good ones, for property tests."""

from hypothesis import strategies as st

_BYTES = st.sampled_from([0, 1, 2, 3, 4, 5, 13, 0x43, 0x7F, 0x83, 0xFF])


@st.composite
def damaged(draw, messages):
    """Half of them are whole. The others have a byte changed, added or lost, or another length."""
    data = draw(messages)
    if draw(st.booleans()):
        return data
    at, byte = draw(st.sampled_from(range(len(data)))), bytes([draw(_BYTES)])
    before, after = data[:at], data[at + 1 :]
    forms = [before + byte + after, before + byte + data[at:], before + after, before, data + byte]
    return draw(st.sampled_from(forms))
