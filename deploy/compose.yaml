# README.md says what to put in site/ and mosquitto/secrets/ first.
services:
  warnsys:
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    depends_on: [mosquitto]
    restart: unless-stopped
    init: true  # process 1, which passes a SIGHUP on to the daemon
    stop_grace_period: 60s
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    tmpfs: [/tmp]
    ports: ["127.0.0.1:8080:8080"]
    volumes:
      - ./site:/etc/warnsys:ro
      - state:/var/lib/warnsys
      - cache:/var/cache/warnsys
    logging: &bounded
      driver: local

  mosquitto:
    image: eclipse-mosquitto:2.0
    restart: unless-stopped
    # Only TLS leaves the compose network.
    ports: ["8883:8883"]
    volumes:
      - ./mosquitto:/mosquitto/config:ro
      - broker:/mosquitto/data
    logging: *bounded

volumes:
  state:
  cache:
  broker:
