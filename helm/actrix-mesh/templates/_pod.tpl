{{/*
This file builds the pods that run the mesh's image. Each of its templates takes a dict:
  root:     This is the root context.
  party:    This is what the pod runs: ks, ais, signaling, turn, console, operator or import.
  instance: This is an entry of turn.instances, if the pod is one of them.

"mesh.parties" in _names.tpl says whom each party calls, and which databases it uses.
*/}}

{{/*
"mesh.settings" gives a pod's settings as YAML, section by section. The chart chooses them first,
and .Values.settings then overrides single keys.
*/}}
{{- define "mesh.settings" -}}
{{- $values := .root.Values }}
{{- $name := include "mesh.name" .root }}
{{- $parties := include "mesh.parties" .root | fromYaml }}
{{- $design := include "mesh.design" . | fromYaml }}
{{- $files := include "mesh.files" . | fromYaml }}
{{- $turn := $values.turn }}
{{- $settings := dict "ks" dict "ais" dict "signaling" dict "turn" dict "status" dict }}
{{- $_ := set $settings "secrets" (dict "dir" "/etc/actrix/secrets") }}

{{- /* A party needs the address of each service that it calls. */}}
{{- range $callee := $design.calls }}
  {{- $port := (get $parties $callee).grpc }}
  {{- $_ := set (get $settings $callee) "address" (printf "%s-%s:%v" $name $callee $port) }}
  {{- /* The console and the operator also report on the replicas that are not ready. */}}
  {{- if not $design.grpc }}
    {{- $_ := set $settings.status $callee (printf "%s-all-%s:%v" $name $callee $port) }}
  {{- end }}
{{- end }}

{{- /* These settings point at the certificates that "mesh.files" mounts. */}}
{{- if $files.tls }}
  {{- $_ := set $settings "hops" (dict "tls_dir" "/etc/actrix/tls") }}
{{- end }}
{{- range $section, $server := dict "store" "postgres" "cache" "redis" "telemetry" "telemetry" }}
  {{- $paths := dict }}
  {{- if hasKey $files $server }}
    {{- $_ := set $paths "ca_file" (printf "/etc/actrix/%s/ca.crt" $server) }}
  {{- end }}
  {{- /* PostgreSQL's client certificate is given by variables instead, in "mesh.env". */}}
  {{- if and (hasKey $files (printf "%s-client" $server)) (ne $server "postgres") }}
    {{- $_ := set $paths "cert_file" (printf "/etc/actrix/%s-client/tls.crt" $server) }}
    {{- $_ := set $paths "key_file" (printf "/etc/actrix/%s-client/tls.key" $server) }}
  {{- end }}
  {{- $_ := set $settings $section $paths }}
{{- end }}

{{- /* A listener on [::] accepts both families, but cannot be opened on a node without IPv6. */}}
{{- $families := include "mesh.families" .root | fromJsonArray }}
{{- $anyAddress := ternary "[::]" "0.0.0.0" (has "IPv6" $families) }}

{{- /*
Each party has settings of its own, which mostly say where it listens. Unlike `set`, `merge` leaves
out a value that the user has set to null.
*/}}
{{- $grpcListen := printf "%s:%v" $anyAddress $design.grpc }}
{{- if eq .party "ks" }}
  {{- $_ := set $settings.ks "listen" $grpcListen }}
{{- else if eq .party "ais" }}
  {{- $_ := merge $settings.ais (dict "listen" $grpcListen "first_realm" $values.firstRealm) }}
{{- else if eq .party "signaling" }}
  {{- $_ := merge $settings.signaling (dict
    "listen" (printf "%s:8080" $anyAddress)
    "grpc_listen" $grpcListen
    "advertise" "$(POD_IP)"
    "trusted_proxies" $values.signaling.trustedProxies
  ) }}
{{- else if eq .party "turn" }}
  {{- $advertised := ternary "$(POD_IPS)" "$(POD_IP)" (gt (len $families) 1) }}
  {{- with .instance }}
    {{- $advertised = compact (list .address .secondAddress) }}
    {{- $families = include "mesh.instanceFamilies" . | fromJsonArray }}
  {{- end }}
  {{- /* Each of turn's listeners for clients serves only one family. */}}
  {{- $listeners := list }}
  {{- $tlsListeners := list }}
  {{- range $families }}
    {{- $wildcard := ternary "[::]" "0.0.0.0" (eq . "IPv6") }}
    {{- $listeners = append $listeners (printf "%s:%v" $wildcard $turn.port) }}
    {{- $tlsListeners = append $tlsListeners (printf "%s:%v" $wildcard $turn.tlsPort) }}
  {{- end }}
  {{- $_ := merge $settings.turn (dict
    "listen" $listeners
    "grpc_listen" $grpcListen
    "allowed_peers" $turn.allowedPeers
    "trusted_proxies" $turn.trustedProxies
    "advertise" $advertised
    "ports" (printf "%v-%v" $turn.relayPorts.first $turn.relayPorts.last)
  ) }}
  {{- if $turn.tlsSecret }}
    {{- $_ := set $settings.turn "tls_listen" $tlsListeners }}
    {{- $_ := set $settings.turn "tls_dir" "/etc/actrix/turn-tls" }}
  {{- end }}
{{- else if eq .party "console" }}
  {{- $_ := set $settings "console" (dict "listen" (printf "%s:8081" $anyAddress)) }}
  {{- /* The console names this URL to a client that has come to its port by mistake. */}}
  {{- if $values.ingress.enabled }}
    {{- $scheme := ternary "ws" "wss" (empty $values.ingress.tlsSecret) }}
    {{- $signalingUrl := printf "%s://%s/signaling/ws" $scheme $values.ingress.host }}
    {{- $_ := set $settings "public" (dict "signaling_url" $signalingUrl) }}
  {{- end }}
{{- else if eq .party "operator" }}
  {{- /* The operator's `check` and `bench` connect to the public ports, as actors do. */}}
  {{- $signalingUrl := printf "ws://%s:8080/signaling/ws" $name }}
  {{- $_ := set $settings "public" (dict "signaling_url" $signalingUrl) }}
  {{- /* `check` asks for an IPv4 allocation, as the SDKs do, so every turn must relay IPv4. */}}
  {{- $relaysIpv4 := has "IPv4" $families }}
  {{- range $turn.instances }}
    {{- if not (has "IPv4" (include "mesh.instanceFamilies" . | fromJsonArray)) }}
      {{- $relaysIpv4 = false }}
    {{- end }}
  {{- end }}
  {{- if $relaysIpv4 }}
    {{- $_ := set $settings.public "turn_url" (printf "turn:%s-turn:%v" $name $turn.port) }}
  {{- end }}
{{- end }}

{{- /* Each of the five services has probes, drains, and sends spans. */}}
{{- if not (has .party (list "operator" "import")) }}
  {{- $_ := set $settings "ops" (dict "listen" (printf "%s:9090" $anyAddress)) }}
  {{- $deadline := printf "%vs" (get $values .party).drainSeconds }}
  {{- /* The delay lets endpoints and DNS forget the pod before it stops listening. */}}
  {{- $_ := set $settings "shutdown" (dict "delay" "5s" "deadline" $deadline) }}
  {{- $_ := set $settings.telemetry "otlp_endpoint" $values.telemetry.otlpEndpoint }}
{{- end }}

{{- /* The user's settings come last, so that they win. */}}
{{- range $section, $overrides := $values.settings }}
  {{- $merged := get $settings $section | default dict }}
  {{- range $key, $value := $overrides }}
    {{- $_ := set $merged $key $value }}
  {{- end }}
  {{- $_ := set $settings $section $merged }}
{{- end }}
{{- toYaml $settings }}
{{- end }}

{{/* "mesh.env" gives a container's variables: its IP address, its databases and its settings. */}}
{{- define "mesh.env" -}}
{{- $values := .root.Values }}
{{- $name := include "mesh.name" .root }}
{{- $files := include "mesh.files" . | fromYaml }}
{{- $design := include "mesh.design" . | fromYaml -}}
- name: POD_IP
  valueFrom: {fieldRef: {fieldPath: status.podIP}}
{{- if gt (include "mesh.families" .root | fromJsonArray | len) 1 }}
- name: POD_IPS
  valueFrom: {fieldRef: {fieldPath: status.podIPs}}
{{- end }}

{{- /*
The URL of the user's own database comes whole from a Secret. For a database that the chart runs,
only the password does, and Kubernetes puts it into the URL.
*/}}
{{- $urlVariables := dict "postgres" "ACTRIX_STORE_URL" "redis" "ACTRIX_CACHE_URL" }}
{{- $bundledUrlFormats := dict
  "postgres" "postgres://actrix:$(POSTGRES_PASSWORD)@%s-postgres:5432/actrix"
  "redis" "redis://:$(REDIS_PASSWORD)@%s-redis:6379"
}}
{{- range $database, $variable := $urlVariables }}
{{- if has $database $design.uses }}
{{- $databaseValues := get $values $database }}
{{- if $databaseValues.existingSecret }}
{{- $urlKey := "url" }}
{{- if and (eq $.party "ks") $databaseValues.ksUrlKey }}
  {{- $urlKey = $databaseValues.ksUrlKey }}
{{- end }}
- name: {{ $variable }}
  valueFrom:
    secretKeyRef: {name: {{ $databaseValues.existingSecret }}, key: {{ $urlKey }}}
{{- else }}
- name: {{ upper $database }}_PASSWORD
  valueFrom:
    secretKeyRef: {name: {{ include "mesh.secret" $.root }}, key: {{ $database }}-password}
- name: {{ $variable }}
  value: {{ printf (get $bundledUrlFormats $database) $name }}
{{- end }}
{{- end }}
{{- end }}

{{- /* The import writes to the stores of both ais and ks. */}}
{{- if and (eq .party "import") $values.postgres.ksUrlKey }}
- name: ACTRIX_KS_STORE_URL
  valueFrom:
    secretKeyRef:
      name: {{ $values.postgres.existingSecret }}
      key: {{ $values.postgres.ksUrlKey }}
{{- end }}

{{- /* The mesh reads these variables as psql does. */}}
{{- if hasKey $files "postgres-client" }}
- {name: PGSSLCERT, value: /etc/actrix/postgres-client/tls.crt}
- {name: PGSSLKEY, value: /etc/actrix/postgres-client/tls.key}
{{- end }}

{{- with $values.telemetry }}
{{- if and .headersKey (not (has $.party (list "operator" "import"))) }}
- name: ACTRIX_TELEMETRY_OTLP_HEADERS
  valueFrom:
    secretKeyRef: {name: {{ .existingSecret }}, key: {{ .headersKey }}}
{{- end }}
{{- end }}

{{- /* Each setting that is not empty becomes a variable named ACTRIX_SECTION_KEY. */}}
{{- range $section, $settings := include "mesh.settings" . | fromYaml }}
{{- range $key, $value := $settings }}
{{- $text := toJson $value }}
{{- if kindIs "string" $value }}
  {{- $text = $value }}
{{- else if kindIs "slice" $value }}
  {{- $text = join "," $value }}
{{- end }}
{{- if $text }}
- name: {{ printf "ACTRIX_%s_%s" $section $key | upper | replace "-" "_" }}
  value: {{ quote $text }}
{{- end }}
{{- end }}
{{- end }}
{{- end }}

{{/*
"mesh.files" describes the Secrets that a pod mounts, as YAML with one entry for each volume:
  path:   The volume is mounted at this path under /etc/actrix.
  secret: Its files come from this Secret.
  items:  This maps each file's name to the Secret's entry that fills it.
*/}}
{{- define "mesh.files" -}}
{{- $values := .root.Values }}
{{- $parties := include "mesh.parties" .root | fromYaml }}
{{- $design := include "mesh.design" . | fromYaml -}}
secrets:
  path: secrets
  secret: {{ include "mesh.secret" .root }}
  items:
    {{- /* A pod gets the keys of the hops that it is an end of, and no others. */}}
    {{- range $caller, $callerDesign := $parties }}
    {{- range $callee := $callerDesign.calls }}
    {{- if has $.party (list $caller $callee) }}
    hop-{{ $caller }}-{{ $callee }}: hop-{{ $caller }}-{{ $callee }}
    {{- end }}
    {{- end }}
    {{- end }}
    {{- range $design.secrets }}
    {{ . }}: {{ . }}
    {{- end }}
{{- /* The import has no hops, and runs before cert-manager has made any certificate. */}}
{{- $tlsMode := ternary "disabled" $values.tls.mode (eq .party "import") }}
{{- if eq $tlsMode "generated" }}
tls:
  path: tls/{{ .party }}
  secret: {{ include "mesh.secret" .root }}
  items: {ca.crt: ca.crt, tls.crt: {{ .party }}.crt, tls.key: {{ .party }}.key}
{{- else if ne $tlsMode "disabled" }}
{{- $prefix := $values.tls.secretPrefix | default (printf "%s-tls" (include "mesh.name" .root)) }}
tls:
  path: tls/{{ .party }}
  secret: {{ $prefix }}-{{ .party }}
  items: {ca.crt: ca.crt, tls.crt: tls.crt, tls.key: tls.key}
{{- end }}
{{- /* Each database, and the collector, can have an authority and want a client certificate. */}}
{{- $servers := $design.uses }}
{{- if not (has .party (list "operator" "import")) }}
  {{- $servers = append $servers "telemetry" }}
{{- end }}
{{- range $server := $servers }}
{{- with get $values $server }}
{{- if .caKey }}
{{ $server }}:
  path: {{ $server }}
  secret: {{ .existingSecret }}
  items: {ca.crt: {{ .caKey }}}
{{- end }}
{{- if .clientCertSecret }}
{{ $server }}-client:
  path: {{ $server }}-client
  secret: {{ .clientCertSecret }}
  items: {tls.crt: tls.crt, tls.key: tls.key}
{{- end }}
{{- end }}
{{- end }}
{{- if and (eq .party "turn") $values.turn.tlsSecret }}
turn-tls:
  path: turn-tls
  secret: {{ $values.turn.tlsSecret }}
  items: {tls.crt: tls.crt, tls.key: tls.key}
{{- end }}
{{- end }}

{{/*
"mesh.secretMounts" lists a container's mounts of the volumes in "mesh.files". Each of its lines
starts with a line break, so it goes with `indent` and not `nindent`, as does the next template.
*/}}
{{- define "mesh.secretMounts" }}
{{- range $volume, $file := include "mesh.files" . | fromYaml }}
- {name: {{ $volume }}, mountPath: /etc/actrix/{{ $file.path }}, readOnly: true}
{{- end }}
{{- end }}

{{/* "mesh.secretVolumes" lists the volumes in "mesh.files" for a pod's spec. */}}
{{- define "mesh.secretVolumes" }}
{{- range $volume, $file := include "mesh.files" . | fromYaml }}
- name: {{ $volume }}
  secret:
    secretName: {{ $file.secret }}
    # This is 0440 in octal, which lets the pod's group read the files.
    defaultMode: 288
    items:
      {{- range $path, $key := $file.items }}
      - {key: {{ $key }}, path: {{ $path }}}
      {{- end }}
{{- end }}
{{- end }}

{{/* "mesh.pod" gives a party's pod. Its dict also has `args`, the arguments of `actrix-mesh`. */}}
{{- define "mesh.pod" -}}
{{- $values := .root.Values }}
{{- $partyValues := get $values .party }}
{{- $design := include "mesh.design" . | fromYaml }}
{{- $image := include "mesh.image" .root }}
{{- with (.instance).imageTag }}
  {{- $image = printf "%s:%s" $values.image.repository . }}
{{- end -}}
{{ include "mesh.podSecurity" 65532 }}
automountServiceAccountToken: false
{{- /* Kubernetes waits a little longer than the drain may take, before it kills the pod. */}}
terminationGracePeriodSeconds: {{ add $partyValues.drainSeconds 5 }}
{{- with $values.image.pullSecrets }}
imagePullSecrets: {{ toJson . }}
{{- end }}
{{- /* Where an instance and its party select by the same label, the instance wins. */}}
{{- $instanceNodes := (.instance).nodeSelector | default dict }}
{{- $partyNodes := $partyValues.nodeSelector | default dict }}
{{- $nodes := merge dict $instanceNodes $partyNodes }}
{{- include "mesh.placement" (dict "nodeSelector" $nodes "tolerations" $partyValues.tolerations) }}
{{- if and (eq .party "turn") (eq $values.turn.exposure "hostNetwork") }}
hostNetwork: true
dnsPolicy: ClusterFirstWithHostNet
{{- end }}
containers:
  - name: {{ .party }}
    image: {{ $image }}
    imagePullPolicy: {{ $values.image.pullPolicy }}
    args: {{ toJson .args }}
    {{- include "mesh.containerSecurity" . | nindent 4 }}
    resources: {{ toJson $partyValues.resources }}
    env:
      {{- include "mesh.env" . | nindent 6 }}
    volumeMounts:
      {{- include "mesh.secretMounts" . | indent 6 }}
    {{- if ne .party "operator" }}
    ports:
      - {name: ops, containerPort: 9090}
      {{- with $design.grpc }}
      - {name: grpc, containerPort: {{ . }}}
      {{- end }}
      {{- if eq .party "signaling" }}
      - {name: public, containerPort: 8080}
      {{- else if eq .party "console" }}
      - {name: http, containerPort: 8081}
      {{- else if eq .party "turn" }}
      - {name: turn-udp, containerPort: {{ $partyValues.port }}, protocol: UDP}
      - {name: turn-tcp, containerPort: {{ $partyValues.port }}}
      {{- if $partyValues.tlsSecret }}
      - {name: turn-tls, containerPort: {{ $partyValues.tlsPort }}}
      {{- end }}
      {{- end }}
    readinessProbe:
      httpGet: {path: /readyz, port: ops}
      periodSeconds: 2
      timeoutSeconds: 2
    livenessProbe:
      httpGet: {path: /healthz, port: ops}
      periodSeconds: 10
      timeoutSeconds: 5
    {{- end }}
volumes:
  {{- include "mesh.secretVolumes" . | indent 2 }}
{{- end }}
