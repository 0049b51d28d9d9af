- targets: ["controller:8080"]
  labels: { instance: column }
