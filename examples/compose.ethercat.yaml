# An EtherCAT segment on one of the host's interfaces, which must be up and carry nothing else.
# Put bridge.yaml beside this file, with url: ethercat://eth1
services:
  bridge:
    build: ..
    image: opcua-bridge
    restart: unless-stopped
    network_mode: host
    cap_drop: [ALL]
    cap_add: [NET_RAW, NET_ADMIN]
    # Hands the two capabilities to the non-root process. It fails under no-new-privileges.
    entrypoint: [with-ethercat, opcua-bridge]
    command: [run, /data/bridge.yaml]
    volumes:
      - ./bridge.yaml:/data/bridge.yaml:ro
      - state:/data/state
      - certificates:/data/certificates
    read_only: true
    tmpfs: [/tmp]
    logging: {driver: local}

volumes:
  state:
  certificates:
