# What the standard's tokens mean (clause 3.11). A device's `profile` overrides any entry.

# The token behind each of the machine's own nodes. Of a list, the first that the machine has.
roles:
  status: [ActStsMach]
  clock: [SetTimMach]
  job_number: [SetDescJob]
  part_number: [SetDescPrt]
  data_set_number: [SetRecMld]
  operator: [SetDescOp]
  cavities: [ActCntMld, SetCntMld]
  target_parts: [SetCntPrt]
  parts: [ActCntPrt]  # assumed to count good parts only
  reject_parts: [ActCntPrtRej]
  cycle_counter: [ActCntCyc]
  cycle_time: [ActTimCyc]

# The words by which the EUROMAP 77 view knows a cycle's values.
meanings:
  ActCntCyc: CycleCounter
  ActTimCyc: CycleTime
  ActTimFill[1]: InjectionTime
  ActTimPlst[1]: MeteringTime
  ActStrCsh[1]: MeltCushion
  ActStrXfr[1]: ChangeoverPosition
  ActPrsMachHydMax: MaxHydraulicPressure
  ActPrsCavMax: MaxCavityPressure

# Read as well, if the machine lists them. A * stands for any characters.
read: [SetTimCyc, SetCntCyc, ActCntCycRej, SetDescMld, ActStsCyc, "ActTmpBrlZn[*]", "SetTmpBrlZn[*]"]

# Without GETID: the tokens that every machine must have, and the tokens that are texts.
required: [ActStsMach, ActCntCyc, ActTimCyc, SetTimCyc, "ActTimFill[1]", "ActTimPlst[1]"]
texts: ["SetDesc*", "SetRec*", "ActSts*", "SetCfg*", "ActCfg*", SetTimMach, SetCntPrtBox]

# Texts that are written without quotes.
bare: [SetTimMach, "SetCfgBrlZn[*]", "SetCfgMldZn[*]"]

# By the second character of ActStsMach. The standard has no production status, so it is assumed.
modes: {U: set_up, M: manual, S: semi_automatic, A: automatic}
production:
  A: producing
  S: producing
  U: preparation
  M: interrupted
  H: interrupted
  C: interrupted
  I: waiting_for_production

# How machines spell units in GETID, in lower case, and how the bridge shows them.
units:
  "-": ""
  n/a: ""
  seconds: s
  second: s
  sec: s
  sek: s
  msec: ms
  milliseconds: ms
  minutes: min
  celsius: °C
  c: °C
  degc: °C
  fahrenheit: °F
  f: °F
  degf: °F
  kn: kN
  cm3: cm³
  ccm: cm³
  mm/sec: mm/s
  inch: in
  rpm: rpm
  psi: psi
  bar: bar
# The seconds in each unit of time. A time without a unit is assumed to be in seconds.
seconds: {"": 1, s: 1, ms: 0.001, 1/10 s: 0.1, 1/100 s: 0.01, min: 60, h: 3600}
