{{- /*
This template holds the NetworkPolicies. They are derived from "mesh.parties" in _names.tpl, which
says whom each party (a service or the operator) calls, and which databases it uses.
*/ -}}

{{- /*
"mesh.peer" gives a policy's peer that stands for the pods of one component. It takes a list of the
root context and the component's name.
*/}}
{{- define "mesh.peer" -}}
{podSelector: {matchLabels: {{ include "mesh.selector" . | fromYaml | toJson }}}}
{{- end }}

{{- /*
"mesh.externalRule" gives an egress rule for a server outside the release. It takes a value with
`ports` and `to`, such as networkPolicy.postgres.
*/}}
{{- define "mesh.externalRule" -}}
- ports:
    {{- range .ports }}
    - port: {{ . }}
    {{- end }}
  {{- with .to }}
  to: {{ toJson . }}
  {{- end }}
{{- end }}

{{- if .Values.networkPolicy.enabled }}
{{- $policy := .Values.networkPolicy }}
{{- $turn := .Values.turn }}
{{- $parties := include "mesh.parties" . | fromYaml }}
{{- $databasePorts := dict "postgres" 5432 "redis" 6379 }}

{{- /* On the host network no pod selector matches turn, so the nodes' ranges stand for it. */}}
{{- $turnNodes := list }}
{{- if eq $turn.exposure "hostNetwork" }}
  {{- range $policy.nodeCIDRs }}
    {{- $turnNodes = append $turnNodes (dict "ipBlock" (dict "cidr" .)) }}
  {{- end }}
{{- end }}

{{- /* Peers send to turn's relay ports, and clients connect to its listeners. */}}
{{- $relayPorts := dict
  "protocol" "UDP"
  "port" $turn.relayPorts.first
  "endPort" $turn.relayPorts.last
}}
{{- $turnListeners := list (dict "protocol" "UDP" "port" $turn.port) (dict "port" $turn.port) }}
{{- if $turn.tlsSecret }}
  {{- $turnListeners = append $turnListeners (dict "port" $turn.tlsPort) }}
{{- end }}

{{- /* The collector's ports include the one that its URL names or implies. */}}
{{- $collector := dict }}
{{- with .Values.telemetry.otlpEndpoint }}
  {{- $url := urlParse . }}
  {{- $defaultPort := ternary "443" "80" (eq $url.scheme "https") }}
  {{- $port := regexFind ":[0-9]+$" $url.host | trimPrefix ":" | default $defaultPort }}
  {{- $ports := append (toStrings $policy.otlp.ports) $port | uniq }}
  {{- $collector = dict "ports" $ports "to" $policy.otlp.to }}
{{- end }}

{{- /* Each party has one policy. */}}
{{- range $party, $design := $parties }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "mesh.metadata" (list $ $party) | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "mesh.selector" (list $ $party) | nindent 6 }}
  policyTypes: [Ingress, Egress]
  {{- if ne $party "operator" }}
  ingress:
    {{- /* Only a party's callers may reach its gRPC port. */}}
    {{- if $design.grpc }}
    - ports: [{port: {{ $design.grpc }}}]
      from:
        {{- range $caller, $callerDesign := $parties }}
        {{- if has $party $callerDesign.calls }}
        - {{ include "mesh.peer" (list $ $caller) }}
        {{- end }}
        {{- end }}
        {{- if has $party $parties.turn.calls }}
        {{- range $turnNodes }}
        - {{ toJson . }}
        {{- end }}
        {{- end }}
    {{- end }}
    {{- /* Anyone may reach the ports for actors and for browsers. */}}
    {{- if eq $party "signaling" }}
    - ports: [{port: 8080}]
    {{- else if eq $party "console" }}
    - ports: [{port: 8081}]
    {{- else if eq $party "turn" }}
    - ports: {{ append $turnListeners $relayPorts | toJson }}
    {{- end }}
    {{- /* The ops port serves the metrics. */}}
    {{- with $policy.metricsFrom }}
    - ports: [{port: 9090}]
      from: {{ toJson . }}
    {{- end }}
  {{- end }}
  egress:
    {{- /* Every party may use DNS, and reach the parties that it calls. */}}
    - ports: [{port: 53, protocol: UDP}, {port: 53}]
    {{- range $callee := $design.calls }}
    - ports: [{port: {{ (get $parties $callee).grpc }}}]
      to:
        - {{ include "mesh.peer" (list $ $callee) }}
        {{- if eq $callee "turn" }}
        {{- range $turnNodes }}
        - {{ toJson . }}
        {{- end }}
        {{- end }}
    {{- end }}
    {{- /* It may reach its databases and the collector, which can be outside the release. */}}
    {{- $external := list }}
    {{- range $database := $design.uses }}
    {{- if (get $.Values $database).existingSecret }}
    {{- $external = append $external (get $policy $database) }}
    {{- else }}
    - ports: [{port: {{ get $databasePorts $database }}}]
      to: [{{ include "mesh.peer" (list $ $database) }}]
    {{- end }}
    {{- end }}
    {{- if and $collector (ne $party "operator") }}
    {{- $external = append $external $collector }}
    {{- end }}
    {{- range $external }}
    {{- include "mesh.externalRule" . | nindent 4 }}
    {{- end }}
    {{- if eq $party "turn" }}
    {{- $privateRanges := list
      "10.0.0.0/8" "100.64.0.0/10" "169.254.0.0/16" "172.16.0.0/12" "192.168.0.0/16"
    }}
    # turn relays to peers. It refuses private ranges itself, and this rule is a second defence.
    - ports: [{protocol: UDP}]
      to:
        - ipBlock: {cidr: 0.0.0.0/0, except: [{{ join ", " $privateRanges }}]}
        - ipBlock: {cidr: "2000::/3"}
        - {{ include "mesh.peer" (list $ "turn") }}
        {{- range $turn.allowedPeers }}
        - ipBlock: {cidr: {{ quote . }}}
        {{- end }}
    {{- else if eq $party "operator" }}
    # The commands `check` and `bench` connect to the public ports, as actors do.
    - ports: [{port: 8080}]
      to: [{{ include "mesh.peer" (list $ "signaling") }}]
    - ports: {{ toJson $turnListeners }}
      to: {{ prepend $turnNodes (include "mesh.peer" (list $ "turn") | fromYaml) | toJson }}
    {{- end }}
{{- end }}

{{- /* A database that the chart runs admits only the parties that use it, and calls nobody. */}}
{{- range $database, $port := $databasePorts }}
{{- if not (get $.Values $database).existingSecret }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "mesh.metadata" (list $ $database) | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "mesh.selector" (list $ $database) | nindent 6 }}
  policyTypes: [Ingress, Egress]
  ingress:
    - ports: [{port: {{ $port }}}]
      from:
        {{- range $party, $design := $parties }}
        {{- if has $database $design.uses }}
        - {{ include "mesh.peer" (list $ $party) }}
        {{- end }}
        {{- end }}
        {{- /* The import runs before an upgrade changes this policy, so it is always admitted. */}}
        {{- if eq $database "postgres" }}
        - {{ include "mesh.peer" (list $ "import") }}
        {{- end }}
        {{- if has $database $parties.turn.uses }}
        {{- range $turnNodes }}
        - {{ toJson . }}
        {{- end }}
        {{- end }}
{{- end }}
{{- end }}
{{- end }}
