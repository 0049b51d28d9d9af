apiVersion: 1
providers:
  - name: zonempc
    folder: zonempc
    type: file
    options: { path: /etc/grafana/dashboards/zonempc }
