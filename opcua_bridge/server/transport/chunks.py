"""A quick way through asyncua's secure channel for a message in one chunk (OPC 10000-6 6.7.2).

Whatever is unusual or wrong is left to asyncua, so every refusal is asyncua's own.
"""

import struct

from asyncua.common.connection import SecureConnection

CHUNK_OVERHEAD = 128
"""A chunk's headers, padding and signature take fewer bytes than this."""

_WHOLE_MESSAGE = b"MSGF"
# The type, the size, the channel and the token. What follows is encrypted.
_HEAD = struct.Struct("<4sIII")
# The sequence number and the request's id.
_SEQUENCE = struct.Struct("<II")


class QuickConnection(SecureConnection):
    def unwrap(self, chunk: bytes) -> tuple[int, bytes] | None:
        """The request's id and its message, if the chunk is a whole one that passes every check.

        Otherwise None, and the chunk has not been counted.
        """
        token, limits = self.security_token, self._limits
        head = _HEAD.pack(_WHOLE_MESSAGE, len(chunk), token.ChannelId, token.TokenId)
        if not (self._open and chunk.startswith(head)) or self._incoming_parts:
            return None
        crypto, plain = self.security_policy.symmetric_cryptography, chunk[_HEAD.size :]
        try:
            if signature_size := crypto.vsignature_size():
                crypto.use_prev_key = False  # type: ignore[attr-defined]
                plain = crypto.decrypt(plain)
                plain, signature = plain[:-signature_size], plain[-signature_size:]
                crypto.verify(head + plain, signature)
                plain = crypto.remove_padding(plain)
            sequence, request_id = _SEQUENCE.unpack_from(plain)
        except Exception:
            return None
        message = plain[_SEQUENCE.size :]
        if (
            sequence - 1 != self._peer_sequence_number
            or len(chunk) > limits.max_recv_buffer
            or not limits.is_msg_size_within_limit(len(message))
        ):
            return None
        self._peer_sequence_number = sequence
        return request_id, message

    def wrap(self, request_id: int, message: bytes) -> bytes:
        """The chunks of a response."""
        fits = 0 < len(message) <= self._limits.max_send_buffer - CHUNK_OVERHEAD
        if not fits or self._sequence_number == 0xFFFFFFFF:
            return self.message_to_binary(message, request_id=request_id)
        self._sequence_number += 1
        token, crypto = self.security_token, self.security_policy.symmetric_cryptography
        plain = _SEQUENCE.pack(self._sequence_number, request_id) + message
        plain += crypto.padding(len(plain))
        # A symmetric cipher keeps the length.
        size = _HEAD.size + len(plain) + crypto.signature_size()
        head = _HEAD.pack(_WHOLE_MESSAGE, size, token.ChannelId, token.TokenId)
        chunk: bytes = head + crypto.encrypt(plain + crypto.signature(head + plain))
        return chunk
