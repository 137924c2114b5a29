# Handling devices (clause 13).
parameters:
  SW:
    bits:
      0: {name: Producing, description: The device is producing, meaning: producing}
      1: {name: Error1, description: The device reports an error, error: true}
      2: {name: Error2, description: The device reports an error, error: true}
      5: {name: HomePosition, description: The home position is reached, meaning: home_position}
  MW:
    bits:
      2:
        name: StartCycle
        description: Start the cycle after a mould change, as the push button does
        meaning: start_cycle
        starts_movement: true
      5:
        name: MouldChangeStarted
        description: The last part is made and the mould change has started
        meaning: mould_change_started
  AN: {name: Active program, type: text, scope: device, meaning: program_name}
  CK: {name: Checksum of the uploaded program, type: text, access: read, scope: device, poll: slow}
  PS: {name: Program to look for, type: text, access: write, scope: device}
  AS: {name: Checksum of the program looked for, type: text, access: read, scope: device, poll: slow}
