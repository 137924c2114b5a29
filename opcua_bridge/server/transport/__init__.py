"""All that depends on asyncua's insides. tests/server/test_insides.py fails when those move."""
