apiVersion: 1
providers:
  - name: stream-tme
    folder: stream-tme
    type: file
    options:
      path: /etc/grafana/dashboards
