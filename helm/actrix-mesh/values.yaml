# These defaults are for trying the mesh. values-production.yaml shows what to change for real use.
#
# The mesh has five services. ks, the key server, keeps the keys. ais, the actor identity service,
# registers actors and issues their credentials. signaling holds the actors' connections and lets
# them find each other. turn relays their packets, and the console is a web page for operators.

# Every pod except the two databases runs this image.
image:
  # No image is published. Build the Dockerfile, and load or push the result.
  repository: actrix-mesh
  # An empty tag stands for the chart's appVersion.
  tag: ""
  pullPolicy: IfNotPresent
  # A private registry needs Secrets here, as in [{name: my-registry}].
  pullSecrets: []

# Any of the mesh's settings (docs/settings.md) can go here. They apply to every pod, and override
# those that the chart chooses. An example is {credential: {ttl: 30m}, log: {level: debug}}.
settings: {}

# If this is true, ais makes realm 1 at its first start. The realm's secret is the entry `realm-1`
# of the mesh's Secret, and `helm test` registers actors with it.
firstRealm: true

# These are the cluster's IP families, in the cluster's own order: [IPv4], [IPv6], [IPv4, IPv6] or
# [IPv6, IPv4]. With [IPv4], no pod listens on IPv6, so the nodes may have it switched off.
ipFamilies: [IPv4]

# A Job can bring over the data of an actrix server. docs/kubernetes.md gives the steps. The Job
# also takes nodeSelector, tolerations and podAnnotations.
import:
  # The mode says what the Job does:
  #   disabled: There is no Job.
  #   prepare:  The Job only reports what would come over. The chart runs its databases and NONE OF
  #             THE SERVICES, so do not use this on a mesh that is in use.
  #   enabled:  The Job imports before each install and upgrade, which goes on only if it succeeds.
  mode: disabled
  # This names the PersistentVolumeClaim that holds actrix's files. It is mounted read-only.
  claim: ""
  # These two are the paths of actrix's configuration and of its databases, within that volume.
  configFile: config.toml
  databaseDir: database
  # The Job runs as the user and the group of this id, which must be able to read those files.
  user: 65532
  resources:
    requests: {cpu: 200m, memory: 128Mi}
    limits: {memory: 2Gi}

# The mesh keeps its keys and passwords in one Secret. Before each install and upgrade, a Job adds
# the entries that are missing. nodeSelector, tolerations and podAnnotations here apply to that Job.
secrets:
  # To do without the Job, name a Secret of your own that has the entries which
  # `actrix-mesh secrets init` makes.
  existingSecret: ""

# The pods call each other over mutual TLS.
tls:
  # The mode says where the certificates come from:
  #   generated:   The Job makes them, and keeps them in the mesh's Secret.
  #   certManager: cert-manager gets them from the issuer that `issuerRef` names.
  #   existing:    You provide them, in Secrets named <secretPrefix>-ks, -ais, -signaling, -turn,
  #                -console and -operator.
  #   disabled:    There are none, and calls are in plain text. Use this under a service mesh.
  mode: generated
  # The mode certManager needs this, as in {kind: Issuer, name: actrix-mesh-ca}.
  issuerRef: {}
  # The mode existing needs this.
  secretPrefix: ""

# ks and ais store their data in PostgreSQL. Unless `existingSecret` names your own database, the
# chart runs one pod without backups, which also takes nodeSelector and tolerations.
postgres:
  image: postgres:17
  # These two set the size and the class of the pod's volume. An empty class is the default one.
  storage: 2Gi
  storageClass: ""
  # To use your own database, name a Secret whose entry `url` holds the database's URL.
  existingSecret: ""
  # This can name another entry of that Secret, which holds the URL of a database for ks alone.
  ksUrlKey: ""
  # This can name an entry of that Secret with the authority that signed the server's certificate.
  caKey: ""
  # If your server demands a client certificate, name a Secret of the type kubernetes.io/tls.
  clientCertSecret: ""

# The replicas share state through Redis. Unless `existingSecret` names your own Redis or Valkey,
# the chart runs one pod, which also takes nodeSelector and tolerations.
redis:
  image: redis:7.4
  # To use your own server, name a Secret whose entry `url` holds the server's URL.
  existingSecret: ""
  # This can name an entry of that Secret with the authority that signed the server's certificate.
  caKey: ""
  # If your server demands a client certificate, name a Secret of the type kubernetes.io/tls.
  clientCertSecret: ""

# The next six sections, from ks to operator, all take replicas, resources, nodeSelector,
# tolerations, podAnnotations and drainSeconds. The last is the longest that a pod may take from
# SIGTERM to its exit.
#
# ks, ais and signaling also take autoscaling, as in {maxReplicas: 10, cpuPercent: 70}. `replicas`
# is then the minimum.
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
  # This is the type of the Service for the public port, to which actors connect.
  serviceType: ClusterIP
  # List the address ranges from which your Ingress or Gateway calls. signaling believes the header
  # X-Forwarded-For only when it comes from one of them.
  trustedProxies: []

turn:
  replicas: 1
  drainSeconds: 300
  resources:
    requests: {cpu: 200m, memory: 64Mi}
    limits: {memory: 1Gi}
  # A client must stay with one replica, so each replica needs an address of its own:
  #   cluster:      A replica uses its pod's address, which only clients in the cluster can reach.
  #   hostNetwork:  A replica uses its node's address, which must be public. If the nodes are behind
  #                 NAT, list their public addresses in `instances`.
  #   loadBalancer: Each of `instances` gets a Service of the type LoadBalancer.
  exposure: cluster
  # If this lists any instances, `replicas` is ignored, and each instance is one replica that
  # advertises the given address. Nodes behind 1:1 NAT need this, and so does loadBalancer.
  # An example is [{address: 203.0.113.7, nodeSelector: {kubernetes.io/hostname: edge-1}}].
  # An instance serves the IP family of its `address`. To serve both, add a `secondAddress`.
  #
  # An instance takes no new calls while it is replaced, so do not upgrade all of them at once.
  # Give some an `imageTag`, which keeps them on the old image until you remove it.
  instances: []
  # With loadBalancer and several instances, each instance's packets must also leave from its own
  # address. Set this to confirm that you have arranged that.
  egressMatchesAddress: false
  # Clients reach STUN and TURN at this port, over UDP and TCP.
  port: 3478
  # Each allocation takes one UDP port of this range.
  relayPorts: {first: 49152, last: 65535}
  # turn refuses to relay to private addresses, except to the ranges that are listed here.
  allowedPeers: []
  # If a load balancer passes on clients' addresses with the PROXY protocol, over TCP or TLS, list
  # the ranges from which it calls.
  trustedProxies: []
  # To serve TURN over TLS at `tlsPort`, name a Secret of the type kubernetes.io/tls.
  tlsSecret: ""
  tlsPort: 5349

console:
  enabled: false
  replicas: 1
  drainSeconds: 10
  resources:
    requests: {cpu: 10m, memory: 32Mi}
    limits: {memory: 256Mi}

# This idle pod holds the operator's keys, so that you can run commands in it, as in
# `kubectl exec deploy/actrix-mesh-operator -- actrix-mesh realm list`.
operator:
  enabled: true
  replicas: 1
  drainSeconds: 2
  resources:
    requests: {cpu: 5m, memory: 16Mi}
    limits: {memory: 256Mi}

# Either an Ingress or a route of the Gateway API can bring actors from outside the cluster to the
# public port. Both need a `host`, and signaling.trustedProxies.
ingress:
  enabled: false
  host: ""
  className: ""
  # To serve HTTPS, name a Secret that holds the host's certificate.
  tlsSecret: ""
  # These are added to the chart's own annotations, and override them.
  annotations: {}
gateway:
  enabled: false
  host: ""
  # The route attaches to these Gateways, as in [{name: edge}].
  parentRefs: []

# The NetworkPolicies open each internal port only to the pods that call it.
networkPolicy:
  enabled: true
  # If turn is on the host network, its calls come from the nodes' addresses. List their ranges.
  nodeCIDRs: []
  # These say where an external PostgreSQL, Redis and OTLP collector are. The pods may reach these
  # ports at any address, unless `to` lists peers, as in [{ipBlock: {cidr: 10.0.16.0/24}}].
  # The port in telemetry.otlpEndpoint is added to those of `otlp`.
  postgres: {ports: [5432], to: []}
  redis: {ports: [6379, 26379], to: []}
  otlp: {ports: [4317], to: []}
  # In the same way, this says where the import's Job finds the Kubernetes API.
  kubernetesApi: {ports: [443, 6443, 8443], to: []}
  # These peers may read /metrics.
  metricsFrom:
    - namespaceSelector:
        matchLabels: {kubernetes.io/metadata.name: monitoring}

telemetry:
  # The services send their spans to this URL by OTLP, as in http://otel-collector:4317 or
  # https://otlp.example.com. docs/telemetry.md says which protocol a URL stands for.
  otlpEndpoint: ""
  # This can name a Secret with what the collector needs.
  existingSecret: ""
  # This can name an entry of that Secret with headers, such as an API key: name=value,name=value.
  headersKey: ""
  # This can name an entry of that Secret with the authority of the collector's certificate.
  caKey: ""
  # If the collector demands a client certificate, name a Secret of the type kubernetes.io/tls.
  clientCertSecret: ""
  # These two add a ServiceMonitor and alerting rules, both of which need the Prometheus operator.
  serviceMonitor: false
  alerts: false
  # This adds a ConfigMap with a dashboard, which Grafana's sidecar picks up.
  dashboard: false
  # Those three objects get these labels, in case your monitoring selects objects by label.
  labels: {}
