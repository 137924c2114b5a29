# Netstal DSP/4 and DSP/5 controls. Clauses are those of Netstal's EUROMAP 15 manual.

manufacturer_code: 011
netstal_extensions: true
target_limit: 1000000000  # 4.4
several_lots: {variable: C310, value: 2}  # 4.4: the automatic pallet changer
number_prefixes: [S, T, P, V, Z]
# The cycle and reject counters, and the running lot's means of cycle, injection and metering
# time, melt cushion, changeover position and the two peak pressures.
suggested: [C325, C318, T412, T403, T422, S420, S412, P427, P438]

# The manual states no units: mm, s and bar are assumed from the quantities.
variables:
  # 4.2 to 4.11, 5.2.1, 8.8 to 8.10, 9.2 and 10.2
  C301: {type: number}
  C302: {type: number, description: Production target}
  C303: {type: number, description: Cavities}
  C304: {type: number, description: Consecutive rejects allowed}
  C305: {type: number, description: Reject rate allowed}
  C306: {type: number, description: Lot size}
  C307: {type: number, description: Number of lots}
  C310: {type: number, description: Pallet change}
  C312: {type: text, description: Job number}
  C313: {type: text, description: Part number}
  C314: {type: text, description: Operator}
  C315: {type: text, description: Data set number}
  C316: {type: number, description: Parts in the running lot}
  C317: {type: number, description: Number of the running lot}
  C318: {type: number, description: Cycles out of tolerance}
  C324: {type: number, description: Parts counter}
  C325: {type: number, description: Cycle counter, meaning: CycleCounter}
  C326: {type: number, description: Sample counter}
  C330: {type: number, description: Production with a job}
  C332: {type: number, description: Reaction to the production target}
  C334: {type: number, description: Quality record number}
  C335: {type: number, description: From part total}
  C336: {type: number, description: To part total}
  C337: {type: number, description: Good parts}
  C338: {type: number, description: Samples out of tolerance}
  C340: {type: number, description: Quality monitoring}
  C357: {type: number, description: Reason for production preparation}
  C358: {type: number, description: Reason for production interruption}
  C700: {type: number, description: Quality termination}
  C737: {type: number, description: Bad parts}
  C1003: {type: number, description: Reject parts since the job began}
  C1040: {type: number, description: Change logging}
  C1041: {type: number, description: Size of the change log}
  C1042: {type: number, description: Encoding}
  # 8.8 to 8.10: flow index
  C725: {type: number, description: "Flow index, set value"}
  C726: {type: number, description: "Flow index, tolerance"}
  C727: {type: number, description: "Flow index, mean of the running lot"}
  C728: {type: number, description: "Flow index, 3 sigma of the running lot"}
  C729: {type: number, description: "Flow index, reject cycles of the running lot"}
  C731: {type: number, description: "Flow index, mean of the completed lot"}
  C732: {type: number, description: "Flow index, 3 sigma of the completed lot"}
  C733: {type: number, description: "Flow index, reject cycles of the completed lot"}
  # 8.8 to 8.10: PM peak value
  P326: {description: "PM peak value, set value", unit: bar}
  P426: {description: "PM peak value, tolerance", unit: bar}
  P427: {description: "PM peak value, mean of the running lot", unit: bar}
  P428: {description: "PM peak value, 3 sigma of the running lot", unit: bar}
  P429: {description: "PM peak value, reject cycles of the running lot"}
  P431: {description: "PM peak value, mean of the completed lot", unit: bar}
  P432: {description: "PM peak value, 3 sigma of the completed lot", unit: bar}
  P433: {description: "PM peak value, reject cycles of the completed lot"}
  # 8.8 to 8.10: PI peak value
  P337: {description: "PI peak value, set value", unit: bar}
  P437: {description: "PI peak value, tolerance", unit: bar}
  P438: {description: "PI peak value, mean of the running lot", unit: bar}
  P439: {description: "PI peak value, 3 sigma of the running lot", unit: bar}
  P440: {description: "PI peak value, reject cycles of the running lot"}
  P442: {description: "PI peak value, mean of the completed lot", unit: bar}
  P443: {description: "PI peak value, 3 sigma of the completed lot", unit: bar}
  P444: {description: "PI peak value, reject cycles of the completed lot"}
  # 8.8 to 8.10: start of injection
  S300: {description: "Start of injection, set value", unit: mm}
  S400: {description: "Start of injection, tolerance", unit: mm}
  S401: {description: "Start of injection, mean of the running lot", unit: mm}
  S402: {description: "Start of injection, 3 sigma of the running lot", unit: mm}
  S403: {description: "Start of injection, reject cycles of the running lot"}
  S405: {description: "Start of injection, mean of the completed lot", unit: mm}
  S406: {description: "Start of injection, 3 sigma of the completed lot", unit: mm}
  S407: {description: "Start of injection, reject cycles of the completed lot"}
  # 8.8 to 8.10: V-p changeover
  S311: {description: "V-p changeover, set value", unit: mm}
  S411: {description: "V-p changeover, tolerance", unit: mm}
  S412: {description: "V-p changeover, mean of the running lot", unit: mm}
  S413: {description: "V-p changeover, 3 sigma of the running lot", unit: mm}
  S414: {description: "V-p changeover, reject cycles of the running lot"}
  S416: {description: "V-p changeover, mean of the completed lot", unit: mm}
  S417: {description: "V-p changeover, 3 sigma of the completed lot", unit: mm}
  S418: {description: "V-p changeover, reject cycles of the completed lot"}
  # 8.8 to 8.10: melt cushion
  S319: {description: "Melt cushion, set value", unit: mm}
  S419: {description: "Melt cushion, tolerance", unit: mm}
  S420: {description: "Melt cushion, mean of the running lot", unit: mm}
  S421: {description: "Melt cushion, 3 sigma of the running lot", unit: mm}
  S422: {description: "Melt cushion, reject cycles of the running lot"}
  S424: {description: "Melt cushion, mean of the completed lot", unit: mm}
  S425: {description: "Melt cushion, 3 sigma of the completed lot", unit: mm}
  S426: {description: "Melt cushion, reject cycles of the completed lot"}
  # 8.8 to 8.10: injection time
  T302: {description: "Injection time, set value", unit: s}
  T402: {description: "Injection time, tolerance", unit: s}
  T403: {description: "Injection time, mean of the running lot", unit: s}
  T404: {description: "Injection time, 3 sigma of the running lot", unit: s}
  T405: {description: "Injection time, reject cycles of the running lot"}
  T407: {description: "Injection time, mean of the completed lot", unit: s}
  T408: {description: "Injection time, 3 sigma of the completed lot", unit: s}
  T409: {description: "Injection time, reject cycles of the completed lot"}
  # 8.8 to 8.10: cycle time
  T311: {description: "Cycle time, set value", unit: s}
  T411: {description: "Cycle time, tolerance", unit: s}
  T412: {description: "Cycle time, mean of the running lot", unit: s}
  T413: {description: "Cycle time, 3 sigma of the running lot", unit: s}
  T414: {description: "Cycle time, reject cycles of the running lot"}
  T416: {description: "Cycle time, mean of the completed lot", unit: s}
  T417: {description: "Cycle time, 3 sigma of the completed lot", unit: s}
  T418: {description: "Cycle time, reject cycles of the completed lot"}
  # 8.8 to 8.10: metering time
  T321: {description: "Metering time, set value", unit: s}
  T421: {description: "Metering time, tolerance", unit: s}
  T422: {description: "Metering time, mean of the running lot", unit: s}
  T423: {description: "Metering time, 3 sigma of the running lot", unit: s}
  T424: {description: "Metering time, reject cycles of the running lot"}
  T426: {description: "Metering time, mean of the completed lot", unit: s}
  T427: {description: "Metering time, 3 sigma of the completed lot", unit: s}
  T428: {description: "Metering time, reject cycles of the completed lot"}
