# UNTESTED: this file has never been run. docs/deployment.md says how it is meant to be used.
name: gridhelm

services:
  gridhelm:
    build: {context: .., dockerfile: deploy/Dockerfile}
    restart: unless-stopped
    init: true
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    stop_grace_period: 30s
    depends_on: [mosquitto, influxdb]
    environment:
      MQTT_PASSWORD: ${MQTT_PASSWORD:?}
      INFLUX_PASSWORD: ${INFLUX_PASSWORD:?}
    volumes:
      - ${SITE_DIR:?the folder that holds site.yaml}:/etc/gridhelm:ro
      - state:/var/lib/gridhelm

  # For a site with Modbus devices: docker compose --profile modbus up -d
  bridge:
    profiles: [modbus]
    build: {context: .., dockerfile: deploy/Dockerfile}
    command: [bridge, site.yaml, --username, gridhelm-bridge]
    restart: unless-stopped
    init: true
    read_only: true
    cap_drop: [ALL]
    stop_grace_period: 30s
    depends_on: [mosquitto]
    environment:
      MQTT_PASSWORD: ${MQTT_BRIDGE_PASSWORD:-}
    volumes:
      - ${SITE_DIR:?the folder that holds site.yaml}:/etc/gridhelm:ro
    # For RTU, add the port and its group:
    # devices: [/dev/ttyUSB0]
    # group_add: [dialout]

  mosquitto:
    image: eclipse-mosquitto:2.0.20
    restart: unless-stopped
    ports: ["127.0.0.1:1883:1883"]
    environment:
      MQTT_PASSWORD: ${MQTT_PASSWORD:?}
      MQTT_BRIDGE_PASSWORD: ${MQTT_BRIDGE_PASSWORD:-}
    command:
      - sh
      - -ec
      - |
        touch /mosquitto/data/passwords
        chmod 600 /mosquitto/data/passwords
        mosquitto_passwd -b /mosquitto/data/passwords gridhelm "$$MQTT_PASSWORD"
        if [ -n "$$MQTT_BRIDGE_PASSWORD" ]; then
            mosquitto_passwd -b /mosquitto/data/passwords gridhelm-bridge "$$MQTT_BRIDGE_PASSWORD"
        fi
        chown mosquitto:mosquitto /mosquitto/data/passwords
        printf '%s\n' 'listener 1883' 'allow_anonymous false' 'password_file /mosquitto/data/passwords' \
            'acl_file /etc/gridhelm.acl' > /tmp/mosquitto.conf
        exec mosquitto -c /tmp/mosquitto.conf
    volumes:
      - ./mosquitto/gridhelm.acl:/etc/gridhelm.acl:ro
      - mosquitto:/mosquitto/data

  influxdb:
    image: influxdb:1.8.10
    restart: unless-stopped
    ports: ["127.0.0.1:8086:8086"]
    environment:
      INFLUXDB_DB: energy
      INFLUXDB_HTTP_AUTH_ENABLED: "true"
      INFLUXDB_REPORTING_DISABLED: "true"
      INFLUXDB_ADMIN_USER: admin
      INFLUXDB_ADMIN_PASSWORD: ${ADMIN_PASSWORD:?}
      INFLUXDB_USER: gridhelm
      INFLUXDB_USER_PASSWORD: ${INFLUX_PASSWORD:?}
      INFLUXDB_READ_USER: grafana
      INFLUXDB_READ_USER_PASSWORD: ${INFLUX_READ_PASSWORD:?}
    volumes:
      - influxdb:/var/lib/influxdb

  grafana:
    image: grafana/grafana:11.6.0
    restart: unless-stopped
    ports: ["127.0.0.1:3000:3000"]
    depends_on: [influxdb]
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${ADMIN_PASSWORD:?}
      INFLUX_URL: http://influxdb:8086
      INFLUX_DATABASE: energy
      INFLUX_USER: grafana
      INFLUX_PASSWORD: ${INFLUX_READ_PASSWORD:?}
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/opt/gridhelm/deploy/grafana/dashboards:ro
      - grafana:/var/lib/grafana

volumes:
  state:
  mosquitto:
  influxdb:
  grafana:
