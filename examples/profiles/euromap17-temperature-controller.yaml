# A start for a temperature controller's profile: `profile: this-file.yaml` on the device.
# The limits, the bits and the mnemonics XP and XT are made up. Take yours from the device's manual.
format: 1
parameters:
  SA: {limits: [20, 160]}              # refused before it is sent; becomes 68 to 320 in °F
  SB: {limits: [20, 160], assumed: false}
  PV: {assumed: false, poll: 0.5}      # the manual confirms that PV is the actual temperature
  HI: {unit: s}
  XP:
    name: Pump pressure
    unit: bar
    imperial: {unit: psi}
    access: read
  XT: {name: Type plate, type: text, access: read, scope: device, poll: 3600}
  SW:
    bits:
      0: {name: Running, meaning: running}
      4: {name: LowLevel, description: The tank is nearly empty, error: true}
  MW:
    bits:
      0: {name: SwitchedOn, meaning: switched_on}
