"""Units as OPC UA names them: by the codes of UNECE Recommendation 20 (OPC 10000-8 5.6.3)."""

from functools import lru_cache

from asyncua import ua

from opcua_bridge.server.transport.encoding import wire

_UNECE = "http://www.opcfoundation.org/UA/units/un/cefact"
_UNITS = {
    "°C": ("CEL", "degree Celsius"),
    "°F": ("FAH", "degree Fahrenheit"),
    "K": ("KEL", "kelvin"),
    "%": ("P1", "percent"),
    "°": ("DD", "degree [unit of angle]"),
    "ms": ("C26", "millisecond"),
    "s": ("SEC", "second [unit of time]"),
    "min": ("MIN", "minute [unit of time]"),
    "h": ("HUR", "hour"),
    "Hz": ("HTZ", "hertz"),
    "kHz": ("KHZ", "kilohertz"),
    "1/min": ("C94", "reciprocal minute"),
    "rpm": ("RPM", "revolutions per minute"),
    "µm": ("4H", "micrometre (micron)"),
    "mm": ("MMT", "millimetre"),
    "cm": ("CMT", "centimetre"),
    "m": ("MTR", "metre"),
    "in": ("INH", "inch"),
    "mm/s": ("C16", "millimetre per second"),
    "m/s": ("MTS", "metre per second"),
    "cm³": ("CMQ", "cubic centimetre"),
    "l": ("LTR", "litre"),
    "cm³/s": ("2J", "cubic centimetre per second"),
    "l/min": ("L2", "litre per minute"),
    "m³/h": ("MQH", "cubic metre per hour"),
    "g": ("GRM", "gram"),
    "kg": ("KGM", "kilogram"),
    "kg/h": ("E93", "kilogram per hour"),
    "N": ("NEW", "newton"),
    "kN": ("B47", "kilonewton"),
    "MN": ("B73", "meganewton"),
    "Nm": ("NU", "newton metre"),
    "Pa": ("PAL", "pascal"),
    "kPa": ("KPA", "kilopascal"),
    "MPa": ("MPA", "megapascal"),
    "mbar": ("MBR", "millibar"),
    "bar": ("BAR", "bar [unit of pressure]"),
    "psi": ("PS", "pound-force per square inch"),
    "mA": ("4K", "milliampere"),
    "A": ("AMP", "ampere"),
    "mV": ("2Z", "millivolt"),
    "V": ("VLT", "volt"),
    "pC": ("C71", "picocoulomb"),
    "C": ("COU", "coulomb"),
    "W": ("WTT", "watt"),
    "kW": ("KWT", "kilowatt"),
    "Wh": ("WHR", "watt hour"),
    "kWh": ("KWH", "kilowatt hour"),
    "J": ("JOU", "joule"),
    "kJ": ("KJO", "kilojoule"),
}
_SPELLINGS = {
    "degC": "°C",
    "degF": "°F",
    "sec": "s",
    "um": "µm",
    "\N{GREEK SMALL LETTER MU}m": "µm",
    "cm3": "cm³",
    "ccm": "cm³",
    "cm3/s": "cm³/s",
    "ccm/s": "cm³/s",
    "m3/h": "m³/h",
    "L": "l",
    "L/min": "l/min",
}


@lru_cache(maxsize=256)
def engineering_units(unit: str) -> ua.EUInformation:
    """A unit without a code keeps its text, under the id -1."""
    code, name = _UNITS.get(_SPELLINGS.get(unit, unit), ("", unit))
    number = int.from_bytes(code.encode()) if code else -1
    result: ua.EUInformation = wire.EUInformation(
        _UNECE, number, ua.LocalizedText(unit), ua.LocalizedText(name)
    )
    return result
