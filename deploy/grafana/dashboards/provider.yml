apiVersion: 1
providers:
  - {name: Palpatine, type: file, options: {path: /etc/grafana/provisioning/dashboards}}
