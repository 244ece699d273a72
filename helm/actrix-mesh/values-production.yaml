# This example is for real use. It has external databases, an Ingress, TURN on the nodes' own
# addresses, and monitoring. values.yaml explains each value.

image:
  repository: registry.example.com/actrix-mesh

postgres:
  existingSecret: actrix-postgres
  ksUrlKey: ks-url
  caKey: ca.crt
redis:
  existingSecret: actrix-redis

tls:
  mode: certManager
  # Use this issuer for the mesh alone, because anyone who has a certificate from it can open a
  # connection to the internal ports.
  issuerRef: {kind: Issuer, name: actrix-mesh-ca}

ais:
  autoscaling: {maxReplicas: 6, cpuPercent: 70}
signaling:
  replicas: 3
  autoscaling: {maxReplicas: 12, cpuPercent: 60}
  trustedProxies: [10.244.0.0/16]
  resources:
    requests: {cpu: "1", memory: 1Gi}
turn:
  exposure: hostNetwork
  # Behind 1:1 NAT a node's public address is not on its own interface, so each is given here.
  instances:
    - {address: 203.0.113.7, nodeSelector: {kubernetes.io/hostname: edge-1}}
    - {address: 203.0.113.8, nodeSelector: {kubernetes.io/hostname: edge-2}}
  tlsSecret: turn-example-com
  resources:
    requests: {cpu: "1", memory: 256Mi}
console:
  enabled: true

ingress:
  enabled: true
  className: nginx
  host: mesh.example.com
  tlsSecret: mesh-example-com

networkPolicy:
  nodeCIDRs: [10.0.0.0/20]
  postgres:
    to: [{ipBlock: {cidr: 10.0.16.0/24}}]
  redis:
    to: [{ipBlock: {cidr: 10.0.17.0/24}}]

telemetry:
  otlpEndpoint: http://otel-collector.monitoring:4317
  serviceMonitor: true
  alerts: true
  dashboard: true

settings:
  telemetry: {sample_ratio: 0.05}
