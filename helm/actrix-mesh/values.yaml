# These defaults are for trying the mesh. values-production.yaml shows what to change for real use.

image:
  # No image is published: build the Dockerfile, and load or push the result.
  repository: actrix-mesh
  # The chart's appVersion if empty.
  tag: ""
  pullPolicy: IfNotPresent
  pullSecrets: []

# Any of the mesh's settings, for every pod. For example: {credential: {ttl: 30m}, log: {level: debug}}
settings: {}

# Make realm 1 at the first start, with the entry realm-1 of the mesh's Secret. `helm test` uses it.
firstRealm: true

# The Job also takes nodeSelector, tolerations and podAnnotations; the two databases take the first two.
secrets:
  # A Secret of your own, with the entries that `actrix-mesh secrets init` makes. If empty, a Job makes one, once.
  existingSecret: ""

# Mutual TLS between the pods.
tls:
  # generated: from the mesh's Secret. certManager: by the issuer below. existing: from Secrets named
  # <secretPrefix>-ks, -ais, -signaling, -turn, -console and -operator. disabled: plain text, under a service mesh.
  mode: generated
  issuerRef: {}
  secretPrefix: ""

postgres:
  # One pod, without backups, unless existingSecret names your own database.
  image: postgres:17
  storage: 2Gi
  storageClass: ""
  # A Secret with the entry `url`.
  existingSecret: ""
  # Further entries of it: the URL of a database for ks alone, and the authority of the server's certificate.
  ksUrlKey: ""
  caKey: ""

redis:
  # One pod, unless existingSecret names your own Redis or Valkey.
  image: redis:7.4
  # A Secret with the entry `url`.
  existingSecret: ""
  caKey: ""

# Each service takes: replicas, resources, drainSeconds (from SIGTERM to exit), nodeSelector, tolerations and
# podAnnotations. ks, ais and signaling also take autoscaling: {maxReplicas: 10, cpuPercent: 70}.
ks:
  replicas: 2
  drainSeconds: 15
  resources:
    requests: {cpu: 20m, memory: 32Mi}
    limits: {memory: 256Mi}

ais:
  replicas: 2
  drainSeconds: 15
  resources:
    requests: {cpu: 100m, memory: 64Mi}
    limits: {memory: 512Mi}

signaling:
  replicas: 2
  drainSeconds: 45
  resources:
    requests: {cpu: 200m, memory: 128Mi}
    limits: {memory: 2Gi}
  serviceType: ClusterIP
  # The ranges that your Ingress or Gateway calls from. Only their X-Forwarded-For is believed.
  trustedProxies: []

turn:
  replicas: 1
  drainSeconds: 300
  resources:
    requests: {cpu: 200m, memory: 64Mi}
    limits: {memory: 1Gi}
  # A client must stay with one replica, so each replica needs an address of its own.
  #   cluster: its pod's address, which only clients inside the cluster can reach.
  #   hostNetwork: its node's own address, which must be public; behind NAT, use `instances`.
  #   loadBalancer: one Service for each of `instances`.
  exposure: cluster
  # One replica for each, instead of `replicas`, which advertises that address. For nodes behind 1:1 NAT, and for
  # loadBalancer. For example: [{address: 203.0.113.7, nodeSelector: {kubernetes.io/hostname: edge-1}}]
  # Each takes no new calls while it is replaced, so upgrade them in turns: `imageTag` holds one back.
  instances: []
  # With loadBalancer and several instances: confirms that each one's packets also leave from its address.
  egressMatchesAddress: false
  port: 3478
  relayPorts: {first: 49152, last: 65535}
  # Private ranges that clients may relay to after all.
  allowedPeers: []
  # A kubernetes.io/tls Secret turns on TURN over TLS.
  tlsSecret: ""
  tlsPort: 5349

console:
  enabled: false
  replicas: 1
  drainSeconds: 10
  resources:
    requests: {cpu: 10m, memory: 32Mi}
    limits: {memory: 256Mi}

# An idle pod that holds the operator's keys, for `kubectl exec ... -- actrix-mesh realm list`.
operator:
  enabled: true
  replicas: 1
  drainSeconds: 2
  resources:
    requests: {cpu: 5m, memory: 16Mi}
    limits: {memory: 256Mi}

# The public port, by one or the other.
ingress:
  enabled: false
  host: ""
  className: ""
  tlsSecret: ""
  annotations: {}
gateway:
  enabled: false
  host: ""
  parentRefs: []

networkPolicy:
  enabled: true
  # With turn on the host network, its calls come from the nodes' addresses.
  nodeCIDRs: []
  # Where an external PostgreSQL, Redis and OTLP collector are. Anywhere, on these ports, unless `to` lists peers.
  postgres: {ports: [5432], to: []}
  redis: {ports: [6379, 26379], to: []}
  otlp: {ports: [4317], to: []}
  # Who may read /metrics.
  metricsFrom:
    - namespaceSelector:
        matchLabels: {kubernetes.io/metadata.name: monitoring}

telemetry:
  # OTLP over gRPC, such as http://otel-collector:4317.
  otlpEndpoint: ""
  # These two need the Prometheus operator.
  serviceMonitor: false
  alerts: false
  # A ConfigMap that Grafana's sidecar picks up.
  dashboard: false
  # For whichever of the three your monitoring selects by label.
  labels: {}
