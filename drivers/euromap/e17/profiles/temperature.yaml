# Temperature controllers. Clause 1.2.4 explains SA, HP and HI, and 12.4 gives SA's unit.
# The others are read into the list of letters in 12.2.
parameters:
  SA: {name: First setpoint, unit: °C, meaning: set_temperature}
  HP: {name: Heating proportional band, poll: slow, meaning: heating_proportional_band}
  HI: {name: Heating integral time, poll: slow, meaning: heating_integral_time}
  SB: {name: Second setpoint, unit: °C, poll: slow, meaning: second_set_temperature, assumed: true}
  PV: {name: Actual temperature, unit: °C, access: read, meaning: actual_temperature, assumed: true}
  CO: {name: Controller output, unit: "%", meaning: output, assumed: true}
  HD: {name: Heating derivative time, poll: slow, meaning: heating_derivative_time, assumed: true}
  CP:
    {name: Cooling proportional band, poll: slow, meaning: cooling_proportional_band, assumed: true}
  CI: {name: Cooling integral time, poll: slow, meaning: cooling_integral_time, assumed: true}
  CD: {name: Cooling derivative time, poll: slow, meaning: cooling_derivative_time, assumed: true}
