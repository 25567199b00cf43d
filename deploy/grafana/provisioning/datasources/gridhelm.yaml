# Grafana takes the four variables from its own environment. For InfluxDB 2 and 3 the password is a token.
apiVersion: 1
datasources:
  - name: gridhelm
    uid: gridhelm
    type: influxdb
    access: proxy
    url: $INFLUX_URL
    user: $INFLUX_USER
    jsonData:
      dbName: $INFLUX_DATABASE
      httpMode: GET
      timeInterval: 10s
    secureJsonData:
      password: $INFLUX_PASSWORD
