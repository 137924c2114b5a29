# A USB serial adapter. Put bridge.yaml beside this file, with url: /dev/serial/by-id/...
services:
  bridge:
    build: ..
    image: opcua-bridge
    restart: unless-stopped
    ports: ["4840:4840"]
    volumes:
      - ./bridge.yaml:/data/bridge.yaml:ro
      - state:/data/state
      - certificates:/data/certificates
      # `devices:` would not survive a replug. The rules below decide what can be opened.
      - /dev:/dev
    device_cgroup_rules:
      - "c 188:* rw" # ttyUSB
      - "c 166:* rw" # ttyACM
    # The host's group of its serial ports, if it is not 20: stat -c %g /dev/ttyUSB0
    # group_add: ["18"]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    read_only: true
    tmpfs: [/tmp]
    logging: {driver: local}

volumes:
  state:
  certificates:
