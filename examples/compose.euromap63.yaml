# An FTP server for a EUROMAP 63 machine, beside the bridge. Put bridge.yaml beside this file, with
# url: file:///shares/press7. Set pasv_address in vsftpd.conf, and PRESS7_PASSWORD in .env.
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
      - shares:/shares
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    read_only: true
    tmpfs: [/tmp]
    logging: {driver: local}

  ftp:
    build:
      # One user for each machine. 10001 is the bridge's group.
      dockerfile_inline: |
        FROM debian:bookworm-slim
        RUN apt-get update && apt-get install -y --no-install-recommends vsftpd \
            && mkdir -p /var/run/vsftpd/empty && groupadd --gid 10001 bridge \
            && useradd --gid bridge --home-dir /shares/press7 press7
    command:
      - sh
      - -c
      - >-
        install -d -o press7 -g bridge -m 2775 /shares/press7
        && echo "press7:$$PRESS7_PASSWORD" | chpasswd
        && install -m 600 /vsftpd.conf /etc/vsftpd.conf && exec vsftpd
    environment:
      PRESS7_PASSWORD: ${PRESS7_PASSWORD:?}
    restart: unless-stopped
    # FTP has no encryption: publish it on the machines' network only.
    ports: ["192.0.2.10:21:21", "192.0.2.10:21100-21199:21100-21199"]
    volumes:
      - ./vsftpd.conf:/vsftpd.conf:ro
      - shares:/shares
    logging: {driver: local}

volumes:
  state:
  certificates:
  shares:
