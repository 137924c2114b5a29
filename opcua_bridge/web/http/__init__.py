"""HTTP: sessions, guards, requests and responses, the pages' files, and the probes."""
