# A machine that follows EUROMAP 15 and nothing more.

padding: zeros  # assumed: the documents allow blanks too

# Part 5's parameter numbers, as Netstal's manual quotes them (6.3). The units are assumed, and so
# is that the first of a counter's two numbers holds its high digits.
spc:
  InjectionTime: {numbers: [04], unit: s, description: Injection time}
  MeteringTime: {numbers: [05], unit: s, description: Metering time}
  CycleTime: {numbers: [06], unit: s, description: Cycle time}
  MeltCushion: {numbers: [08], unit: mm, description: Melt cushion}
  ChangeoverPosition: {numbers: [09], unit: mm, description: V-p changeover position}
  InjectionStartPosition: {numbers: [10], unit: mm, description: Position at the start of injection}
  MaxHydraulicPressure: {numbers: [15], unit: bar, description: Peak hydraulic injection pressure}
  MaxCavityPressure: {numbers: [19], unit: bar, description: Peak cavity pressure}
  FlowIndex: {numbers: [22], description: Flow index}
  CompletedLots: {numbers: [90, 91], description: Completed lots}
  PartsInLot: {numbers: [92, 93], description: Parts in the running lot}
  CycleCounter: {numbers: [94, 95], description: Cycles since the job began}
  Time: {numbers: [96], description: The machine's time of day}
  Date: {numbers: [97], description: The machine's date}

# Part 1, 7.3
manufacturers:
  000: Undefined
  001: Battenfeld
  002: Billion
  003: Biraghi
  004: Cincinnati Milacron
  005: Engel
  006: Kloeckner Ferromatik Desma
  007: Krauss Maffei
  008: Mannesmann Demag
  009: Metalmeccanica Plast
  010: Negri Bossi
  011: Netstal
  012: Sandretto
  013: Stork
  014: Krupp Formaplast
  015: Novapax
  016: Rico Rego
  017: Codim DK
  018: Presses Kap
  019: B. M. B.
  020: Italtech
  021: MIR
  022: Nuova Plastic Metal
  023: Oima
  024: Plastimac
  025: Realpress
  026: Remu
  027: Triulzi
  028: Bucher-Guyer
  029: Construcciones Margarit
  030: Hidrometal
  031: Industrial Somar
  032: Industrias Fiser
  033: Marrodan y Rezola
  034: Mateu y Sole
  035: Banbury Plastics
  036: C K Consultants (Plastics)
  037: John Brown Plastics
  038: Clayton Plastics
