# The simulated temperature controller, hot runner and dryer. The bits are the simulator's own.
parameters:
  SA: {limits: [0, 400], assumed: false}
  SB: {limits: [0, 400], assumed: false}
  PV: {assumed: false}
  CO: {access: read, assumed: false}
  HP: {unit: K, assumed: false}
  HI: {unit: s, assumed: false}
  HD: {unit: s, assumed: false}
  XH: {scope: device, poll: slow, meaning: operating_hours}
  SW:
    bits:
      0: {name: Running, description: The controller is on, meaning: running}
      1: {name: TooHot, description: Far above the setpoint, error: true}
  MW:
    bits:
      0: {name: SwitchedOn, description: Switch the controller on, meaning: switched_on}
      1: {name: SecondSetpoint, description: Control to the second setpoint, meaning: use_second_setpoint}
