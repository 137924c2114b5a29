# Every key is explained in docs/configuration.md. Check your copy: opcua-bridge check bridge.yaml
server:
  listen: 0.0.0.0:4840
  hostnames: [edge-1.plant.example] # what clients call this box; it goes into the certificate

web:
  listen: 127.0.0.1:8080

links:
  peripherals:
    protocol: euromap17
    url: /dev/serial/by-id/usb-rs485-adapter
    devices:
      tcu1: {address: 10, writable: true}
      dryer1: {address: 20, poll: 5}

  machine1:
    protocol: euromap15
    url: tcp://192.0.2.11:5000
    framing: length16
    devices:
      imm1: {address: 1, profile: netstal, variables: [S031, V51.1]}

  machine2:
    protocol: euromap63
    url: file:///mnt/press7 # the machine's session directory
    devices:
      imm7: {variables: ["SetStrPlst[1]", "@32000"]}

  cavity:
    protocol: euromap75
    url: ethercat://eth1 # a segment of the bridge's own
    devices:
      amp1: {address: 1}
