"""OPC UA's transport: connections, secure channels and sessions.

This is the only package that uses asyncua's codec, cryptography and secure channel, which are not
its public API. tests/server/transport fails if they change.

    listener -> Connection -> SecureChannel (decrypts) -> login, or the session's services
"""
