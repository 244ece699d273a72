# These manifests run an OpenTelemetry collector, which receives the mesh's spans, and Jaeger, which
# shows them. Jaeger keeps the spans only in memory, so use this for trials and not in production.
apiVersion: v1
kind: ConfigMap
metadata:
  name: otel-collector
data:
  config.yaml: |
    receivers:
      otlp:
        protocols:
          grpc:
            endpoint: 0.0.0.0:4317
    exporters:
      otlp/jaeger:
        endpoint: jaeger:4317
        tls: {insecure: true}
      # The traced suite gets a copy of the spans while scripts/kind runs it on the node.
      otlp/suite:
        endpoint: ${env:NODE_IP}:4319
        tls: {insecure: true}
        compression: none
        retry_on_failure: {initial_interval: 1s, max_interval: 2s, max_elapsed_time: 3m}
    service:
      pipelines:
        traces:
          receivers: [otlp]
          exporters: [otlp/jaeger, otlp/suite]
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: otel-collector
spec:
  selector:
    matchLabels: {app: otel-collector}
  template:
    metadata:
      labels: {app: otel-collector}
    spec:
      containers:
        - name: collector
          image: otel/opentelemetry-collector:0.115.1
          args: [--config=/etc/collector/config.yaml]
          env:
            - name: NODE_IP
              valueFrom: {fieldRef: {fieldPath: status.hostIP}}
          readinessProbe:
            tcpSocket: {port: 4317}
          volumeMounts:
            - {name: config, mountPath: /etc/collector}
      volumes:
        - name: config
          configMap: {name: otel-collector}
---
apiVersion: v1
kind: Service
metadata:
  name: otel-collector
spec:
  selector: {app: otel-collector}
  ports:
    - {name: otlp, port: 4317}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: jaeger
spec:
  selector:
    matchLabels: {app: jaeger}
  template:
    metadata:
      labels: {app: jaeger}
    spec:
      containers:
        - name: jaeger
          image: jaegertracing/all-in-one:1.62.0
          env:
            - {name: COLLECTOR_OTLP_GRPC_HOST_PORT, value: "0.0.0.0:4317"}
          readinessProbe:
            tcpSocket: {port: 4317}
---
apiVersion: v1
kind: Service
metadata:
  name: jaeger
spec:
  selector: {app: jaeger}
  ports:
    - {name: otlp, port: 4317}
    - {name: ui, port: 16686}
