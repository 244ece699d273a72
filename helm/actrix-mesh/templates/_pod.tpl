{{/*
This file builds the pods that run the mesh's image. Each of its templates takes a dict:
  root:     This is the root context.
  party:    This is what the pod runs: ks, ais, signaling, turn, console or operator.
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
{{- $design := get $parties .party }}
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
{{- if ne $values.tls.mode "disabled" }}
  {{- $_ := set $settings "hops" (dict "tls_dir" "/etc/actrix/tls") }}
{{- end }}
{{- range $section, $database := dict "store" "postgres" "cache" "redis" }}
  {{- if and (has $database $design.uses) (get $values $database).caKey }}
    {{- $_ := set $settings $section (dict "ca_file" (printf "/etc/actrix/%s/ca.crt" $database)) }}
  {{- end }}
{{- end }}

{{- /*
Each party has settings of its own, which mostly say where it listens. Unlike `set`, `merge` leaves
out a value that the user has set to null.
*/}}
{{- $grpcListen := printf "0.0.0.0:%v" $design.grpc }}
{{- if eq .party "ks" }}
  {{- $_ := set $settings.ks "listen" $grpcListen }}
{{- else if eq .party "ais" }}
  {{- $_ := merge $settings.ais (dict "listen" $grpcListen "first_realm" $values.firstRealm) }}
{{- else if eq .party "signaling" }}
  {{- $_ := merge $settings.signaling (dict
    "listen" "0.0.0.0:8080"
    "grpc_listen" $grpcListen
    "advertise" "$(POD_IP)"
    "trusted_proxies" $values.signaling.trustedProxies
  ) }}
{{- else if eq .party "turn" }}
  {{- $_ := merge $settings.turn (dict
    "listen" (printf "0.0.0.0:%v" $turn.port)
    "grpc_listen" $grpcListen
    "allowed_peers" $turn.allowedPeers
    "advertise" ((.instance).address | default "$(POD_IP)")
    "ports" (printf "%v-%v" $turn.relayPorts.first $turn.relayPorts.last)
  ) }}
  {{- if $turn.tlsSecret }}
    {{- $_ := set $settings.turn "tls_listen" (printf "0.0.0.0:%v" $turn.tlsPort) }}
    {{- $_ := set $settings.turn "tls_dir" "/etc/actrix/turn-tls" }}
  {{- end }}
{{- else if eq .party "console" }}
  {{- $_ := set $settings "console" (dict "listen" "0.0.0.0:8081") }}
{{- else }}
  {{- /* The operator's `check` and `bench` connect to the public ports, as actors do. */}}
  {{- $signalingUrl := printf "ws://%s:8080/signaling/ws" $name }}
  {{- $turnUrl := printf "turn:%s-turn:%v" $name $turn.port }}
  {{- $_ := set $settings "public" (dict "signaling_url" $signalingUrl "turn_url" $turnUrl) }}
{{- end }}

{{- /* Every party but the operator is a server, which has probes, drains, and sends spans. */}}
{{- if ne .party "operator" }}
  {{- $_ := set $settings "ops" (dict "listen" "0.0.0.0:9090") }}
  {{- $deadline := printf "%vs" (get $values .party).drainSeconds }}
  {{- /* The delay lets endpoints and DNS forget the pod before it stops listening. */}}
  {{- $_ := set $settings "shutdown" (dict "delay" "5s" "deadline" $deadline) }}
  {{- $_ := set $settings "telemetry" (dict "otlp_endpoint" $values.telemetry.otlpEndpoint) }}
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
{{- $parties := include "mesh.parties" .root | fromYaml }}
{{- $design := get $parties .party -}}
- name: POD_IP
  valueFrom: {fieldRef: {fieldPath: status.podIP}}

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
{{- $design := get $parties .party -}}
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
{{- if eq $values.tls.mode "generated" }}
tls:
  path: tls/{{ .party }}
  secret: {{ include "mesh.secret" .root }}
  items: {ca.crt: ca.crt, tls.crt: {{ .party }}.crt, tls.key: {{ .party }}.key}
{{- else if ne $values.tls.mode "disabled" }}
{{- $prefix := $values.tls.secretPrefix | default (printf "%s-tls" (include "mesh.name" .root)) }}
tls:
  path: tls/{{ .party }}
  secret: {{ $prefix }}-{{ .party }}
  items: {ca.crt: ca.crt, tls.crt: tls.crt, tls.key: tls.key}
{{- end }}
{{- range $database := $design.uses }}
{{- with get $values $database }}
{{- if .caKey }}
{{ $database }}:
  path: {{ $database }}
  secret: {{ .existingSecret }}
  items: {ca.crt: {{ .caKey }}}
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

{{/* "mesh.pod" gives a pod's spec. Its dict also has `args`, the arguments of `actrix-mesh`. */}}
{{- define "mesh.pod" -}}
{{- $values := .root.Values }}
{{- $partyValues := get $values .party }}
{{- $parties := include "mesh.parties" .root | fromYaml }}
{{- $design := get $parties .party }}
{{- $image := include "mesh.image" .root }}
{{- with (.instance).imageTag }}
  {{- $image = printf "%s:%s" $values.image.repository . }}
{{- end }}
{{- $files := include "mesh.files" . | fromYaml -}}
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
      {{- range $volume, $file := $files }}
      - {name: {{ $volume }}, mountPath: /etc/actrix/{{ $file.path }}, readOnly: true}
      {{- end }}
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
  {{- range $volume, $file := $files }}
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
