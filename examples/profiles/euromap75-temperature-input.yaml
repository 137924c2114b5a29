# A CoE temperature input with two channels and objects of its own, laid out as is usual in the
# modular device profile. Check each object against the maker's manual before you use it.
# `opcua-bridge simulate euromap75 ethercat:// --values own` plays such a device.
channels:
  1:
    value: 6000h/11h
    type: int16
    scale: 0.1
    unit: °C
    status: [6000h/7, 6000h/2, 6000h/1] # bits 0, 1 and 2 of StatusWord
  2:
    value: 6010h/11h
    type: int16
    scale: 0.1
    unit: °C
    status: [6010h/7, 6010h/2, 6010h/1]
status_bits: {0: Error, 1: OverRange, 2: UnderRange}
