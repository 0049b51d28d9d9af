# One entry for each process unit. Alerts and dashboards call it by `instance`.
- targets: ["127.0.0.1:8080"]
  labels: { instance: column }
