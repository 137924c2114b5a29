# A start for a handling device's profile. Clause 13's bits and mnemonics are known without one.
# The additions here are made up. Take yours from the device's manual.
format: 1
parameters:
  SW:
    bits:
      1: {name: Fault, description: The robot has stopped}    # renames Error1; it stays an alarm
      8: {name: PartInGripper}
  MW:
    bits:
      6: {name: GoHome, starts_movement: true}                # guarded as bit 2 is
transfers:
  eot_before_each_block: true
