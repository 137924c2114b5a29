"""An OPC UA server for EUROMAP 15, 17, 63 and 75 equipment.

The command line, the config file and the address space are its public surface. Its Python
modules are internal; the library for programs is `euromap`.
"""

from importlib.metadata import version

__version__ = version("opcua-bridge")
