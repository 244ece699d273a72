{{/* Everything here takes a dict of `root`, `party`, and for one of turn's instances `instance`. */}}

{{/* The settings that the chart decides, under those of .Values.settings, as a section-by-section map. */}}
{{- define "mesh.settings" -}}
{{- $values := .root.Values }}
{{- $name := include "mesh.name" .root }}
{{- $parties := include "mesh.parties" .root | fromYaml }}
{{- $me := get $parties .party }}
{{- $turn := $values.turn }}
{{- $set := dict "secrets" (dict "dir" "/etc/actrix/secrets") "ks" dict "ais" dict "signaling" dict "turn" dict "status" dict }}
{{- range $callee := $me.calls }}
  {{- $_ := set (get $set $callee) "address" (printf "%s-%s:%v" $name $callee (get $parties $callee).grpc) }}
  {{- if not $me.grpc }}
    {{- $_ := set $set.status $callee (printf "%s-all-%s:%v" $name $callee (get $parties $callee).grpc) }}
  {{- end }}
{{- end }}
{{- if ne $values.tls.mode "disabled" }}
  {{- $_ := set $set "hops" (dict "tls_dir" "/etc/actrix/tls") }}
{{- end }}
{{- range $section, $server := dict "store" "postgres" "cache" "redis" }}
  {{- if and (has $server $me.uses) (get $values $server).caKey }}
    {{- $_ := set $set $section (dict "ca_file" (printf "/etc/actrix/%s/ca.crt" $server)) }}
  {{- end }}
{{- end }}
{{- $grpc := printf "0.0.0.0:%v" $me.grpc }}
{{- if eq .party "ks" }}
  {{- $_ := set $set.ks "listen" $grpc }}
{{- else if eq .party "ais" }}
  {{- $_ := merge $set.ais (dict "listen" $grpc "first_realm" $values.firstRealm) }}
{{- else if eq .party "signaling" }}
  {{- $_ := merge $set.signaling (dict "listen" "0.0.0.0:8080" "grpc_listen" $grpc "advertise" "$(POD_IP)" "trusted_proxies" $values.signaling.trustedProxies) }}
{{- else if eq .party "turn" }}
  {{- $_ := merge $set.turn (dict "listen" (printf "0.0.0.0:%v" $turn.port) "grpc_listen" $grpc "allowed_peers" $turn.allowedPeers) }}
  {{- $_ := merge $set.turn (dict "advertise" ((.instance).address | default "$(POD_IP)") "ports" (printf "%v-%v" $turn.relayPorts.first $turn.relayPorts.last)) }}
  {{- if $turn.tlsSecret }}
    {{- $_ := merge $set.turn (dict "tls_listen" (printf "0.0.0.0:%v" $turn.tlsPort) "tls_dir" "/etc/actrix/turn-tls") }}
  {{- end }}
{{- else if eq .party "console" }}
  {{- $_ := set $set "console" (dict "listen" "0.0.0.0:8081") }}
{{- else }}
  {{- $_ := set $set "public" (dict "signaling_url" (printf "ws://%s:8080/signaling/ws" $name) "turn_url" (printf "turn:%s-turn:%v" $name $turn.port)) }}
{{- end }}
{{- if ne .party "operator" }}
  {{- $_ := set $set "ops" (dict "listen" "0.0.0.0:9090") }}
  {{- /* The delay lets endpoints and DNS forget the pod before it stops listening. */}}
  {{- $_ := set $set "shutdown" (dict "delay" "5s" "deadline" (printf "%vs" (get $values .party).drainSeconds)) }}
  {{- $_ := set $set "telemetry" (dict "otlp_endpoint" $values.telemetry.otlpEndpoint) }}
{{- end }}
{{- range $section, $given := $values.settings }}
  {{- $all := get $set $section | default dict }}
  {{- range $key, $value := $given }}{{ $_ := set $all $key $value }}{{ end }}
  {{- $_ := set $set $section $all }}
{{- end }}
{{- toYaml $set }}
{{- end }}

{{- define "mesh.env" -}}
{{- $values := .root.Values }}
{{- $name := include "mesh.name" .root }}
{{- $uses := (get (include "mesh.parties" .root | fromYaml) .party).uses -}}
- name: POD_IP
  valueFrom: {fieldRef: {fieldPath: status.podIP}}
{{- $bundled := dict "postgres" "postgres://actrix:$(POSTGRES_PASSWORD)@%s-postgres:5432/actrix" "redis" "redis://:$(REDIS_PASSWORD)@%s-redis:6379" }}
{{- range $server, $variable := dict "postgres" "ACTRIX_STORE_URL" "redis" "ACTRIX_CACHE_URL" }}
{{- $external := get $values $server }}
{{- if not (has $server $uses) }}
{{- else if $external.existingSecret }}
- name: {{ $variable }}
  valueFrom:
    secretKeyRef: {name: {{ $external.existingSecret }}, key: {{ ternary $external.ksUrlKey "" (eq $.party "ks") | default "url" }}}
{{- else }}
- name: {{ upper $server }}_PASSWORD
  valueFrom:
    secretKeyRef: {name: {{ include "mesh.secret" $.root }}, key: {{ $server }}-password}
- name: {{ $variable }}
  value: {{ printf (get $bundled $server) $name }}
{{- end }}
{{- end }}
{{- range $section, $settings := include "mesh.settings" . | fromYaml }}
{{- range $key, $value := $settings }}
{{- $text := toJson $value }}
{{- if kindIs "string" $value }}{{ $text = $value }}{{ else if kindIs "slice" $value }}{{ $text = join "," $value }}{{ end }}
{{- if $text }}
- name: {{ printf "ACTRIX_%s_%s" $section $key | upper | replace "-" "_" }}
  value: {{ quote $text }}
{{- end }}
{{- end }}
{{- end }}
{{- end }}

{{/* Volume names to their mount path, Secret and entries. A pod gets the keys of its own hops, and no others. */}}
{{- define "mesh.files" -}}
{{- $values := .root.Values }}
{{- $parties := include "mesh.parties" .root | fromYaml }}
{{- $me := get $parties .party -}}
secrets:
  path: secrets
  secret: {{ include "mesh.secret" .root }}
  items:
    {{- range $caller, $theirs := $parties }}
    {{- range $callee := $theirs.calls }}
    {{- if has $.party (list $caller $callee) }}
    hop-{{ $caller }}-{{ $callee }}: hop-{{ $caller }}-{{ $callee }}
    {{- end }}
    {{- end }}
    {{- end }}
    {{- range $me.secrets }}
    {{ . }}: {{ . }}
    {{- end }}
{{- if eq $values.tls.mode "generated" }}
tls:
  path: tls/{{ .party }}
  secret: {{ include "mesh.secret" .root }}
  items: {ca.crt: ca.crt, tls.crt: {{ .party }}.crt, tls.key: {{ .party }}.key}
{{- else if ne $values.tls.mode "disabled" }}
tls:
  path: tls/{{ .party }}
  secret: {{ $values.tls.secretPrefix | default (printf "%s-tls" (include "mesh.name" .root)) }}-{{ .party }}
  items: {ca.crt: ca.crt, tls.crt: tls.crt, tls.key: tls.key}
{{- end }}
{{- range $server := $me.uses }}
{{- with get $values $server }}
{{- if .caKey }}
{{ $server }}: {path: {{ $server }}, secret: {{ .existingSecret }}, items: {ca.crt: {{ .caKey }}}}
{{- end }}
{{- end }}
{{- end }}
{{- if and (eq .party "turn") $values.turn.tlsSecret }}
turn-tls: {path: turn-tls, secret: {{ $values.turn.tlsSecret }}, items: {tls.crt: tls.crt, tls.key: tls.key}}
{{- end }}
{{- end }}

{{/* A pod's spec. Also takes `args`. */}}
{{- define "mesh.pod" -}}
{{- $values := .root.Values }}
{{- $own := get $values .party }}
{{- $files := include "mesh.files" . | fromYaml -}}
{{ include "mesh.podSecurity" 65532 }}
automountServiceAccountToken: false
terminationGracePeriodSeconds: {{ add $own.drainSeconds 5 }}
{{- with $values.image.pullSecrets }}
imagePullSecrets: {{ toJson . }}
{{- end }}
{{- $nodes := merge dict ((.instance).nodeSelector | default dict) ($own.nodeSelector | default dict) }}
{{- include "mesh.placement" (dict "nodeSelector" $nodes "tolerations" $own.tolerations) }}
{{- if and (eq .party "turn") (eq $values.turn.exposure "hostNetwork") }}
hostNetwork: true
dnsPolicy: ClusterFirstWithHostNet
{{- end }}
containers:
  - name: {{ .party }}
    image: {{ with (.instance).imageTag }}{{ $values.image.repository }}:{{ . }}{{ else }}{{ include "mesh.image" .root }}{{ end }}
    imagePullPolicy: {{ $values.image.pullPolicy }}
    args: {{ toJson .args }}
    {{- include "mesh.containerSecurity" . | nindent 4 }}
    resources: {{ toJson $own.resources }}
    env:
      {{- include "mesh.env" . | nindent 6 }}
    volumeMounts:
      {{- range $volume, $file := $files }}
      - {name: {{ $volume }}, mountPath: /etc/actrix/{{ $file.path }}, readOnly: true}
      {{- end }}
    {{- if ne .party "operator" }}
    ports:
      - {name: ops, containerPort: 9090}
      {{- with (get (include "mesh.parties" .root | fromYaml) .party).grpc }}
      - {name: grpc, containerPort: {{ . }}}
      {{- end }}
      {{- if eq .party "signaling" }}
      - {name: public, containerPort: 8080}
      {{- else if eq .party "console" }}
      - {name: http, containerPort: 8081}
      {{- else if eq .party "turn" }}
      - {name: turn-udp, containerPort: {{ $own.port }}, protocol: UDP}
      - {name: turn-tcp, containerPort: {{ $own.port }}}
      {{- if $own.tlsSecret }}
      - {name: turn-tls, containerPort: {{ $own.tlsPort }}}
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
      # 0440: the pod's group may read them.
      defaultMode: 288
      items:
        {{- range $path, $key := $file.items }}
        - {key: {{ $key }}, path: {{ $path }}}
        {{- end }}
  {{- end }}
{{- end }}
