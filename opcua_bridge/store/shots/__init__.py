"""The shot records, in a file of their own."""

from opcua_bridge.store.shots.file import ShotFile
from opcua_bridge.store.shots.format import FILE_NAME, MIGRATIONS
from opcua_bridge.store.shots.queries import Selection
from opcua_bridge.store.shots.record import Column, Curve, Match, Record, Reference
