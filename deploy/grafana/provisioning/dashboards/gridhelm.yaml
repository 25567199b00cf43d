apiVersion: 1
providers:
  - name: gridhelm
    folder: gridhelm
    type: file
    options:
      path: /opt/gridhelm/deploy/grafana/dashboards
