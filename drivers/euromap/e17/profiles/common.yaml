# Every device (clauses 1.2.4 and 6).
parameters:
  UN:
    name: Units
    description: 0 is metric, 1 is imperial
    type: integer
    limits: [0, 1]
    scope: device
    meaning: units
  SW: {name: Status word, type: word, access: read, meaning: status_word}
  MW: {name: Mode word, type: word, meaning: mode_word}
