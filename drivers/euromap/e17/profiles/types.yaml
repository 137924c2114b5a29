# Clause 7's device types, and the profiles that each gets after common.yaml.
101: {name: temperature or hot runner controller, short: tcu, profiles: [temperature]}
102: {name: chiller, short: chiller, profiles: [temperature, borrowed]}
201: {name: dryer, short: dryer, profiles: [temperature, borrowed]}
202: {name: drying bin, short: bin, profiles: [temperature, borrowed]}
203: {name: dosing and mixing unit, short: doser, profiles: []}
204: {name: hopper loader, short: loader, profiles: []}
205: {name: central material feeding system, short: feeder, profiles: []}
206: {name: silo system, short: silo, profiles: []}
301: {name: handling device, short: robot, profiles: [handling]}
302: {name: automatic mould changing system, short: changer, profiles: []}
401: {name: on-line quality control, short: inspector, profiles: []}
other: {name: device of unknown type, short: device, profiles: []}
