# scripts/kind installs the chart with these values. The collector is the one in tracing.yaml.
console:
  enabled: true
telemetry:
  otlpEndpoint: http://otel-collector:4317
