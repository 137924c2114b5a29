"""One archive of the state and the certificates, and the way back. Everything here blocks."""
