"""The history of values and events, in a file of its own."""

from opcua_bridge.store.history.file import PAGE_LIMIT, Sample
from opcua_bridge.store.history.queries import GAP, StoredEvent, status_name
from opcua_bridge.store.history.recorder import History, open_history
from opcua_bridge.store.history.trend import Bucket
