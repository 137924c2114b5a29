import sys

from opcua_bridge.cli import main

if __name__ == "__main__":
    sys.exit(main())
