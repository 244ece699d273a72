{{- /*
This template holds the Services of the mesh's parties, which "mesh.parties" in _names.tpl lists.
The databases' Services are in databases.yaml.
*/ -}}
{{- $name := include "mesh.name" . }}
{{- $turn := .Values.turn }}

{{- /*
Clients may come in any of the cluster's families. The pods call each other only in the first, or
they would take each replica's two addresses for two replicas.
*/}}
{{- $families := include "mesh.families" . | fromJsonArray }}
{{- $firstFamily := slice $families 0 1 }}

{{- /* "mesh.turnPorts" lists the ports at which clients reach turn. It takes turn's values. */}}
{{- define "mesh.turnPorts" }}
    - {name: turn-udp, port: {{ .port }}, targetPort: turn-udp, protocol: UDP}
    - {name: turn-tcp, port: {{ .port }}, targetPort: turn-tcp}
    {{- if .tlsSecret }}
    - {name: turn-tls, port: {{ .tlsPort }}, targetPort: turn-tls}
    {{- end }}
{{- end }}

{{- /* Each party that listens has a Service, through which its callers and Prometheus find it. */}}
{{- range $party, $design := include "mesh.parties" . | fromYaml }}
{{- if or $design.grpc (and (eq $party "console") $.Values.console.enabled) }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "mesh.metadata" (list $ $party) | nindent 2 }}
spec:
  {{- if $design.grpc }}
  # The Service is headless, because callers spread their calls over the replicas themselves.
  clusterIP: None
  {{- end }}
  {{- $hasClients := has $party (list "turn" "console") }}
  {{- include "mesh.serviceFamilies" (ternary $families $firstFamily $hasClients) | nindent 2 }}
  selector:
    {{- include "mesh.selector" (list $ $party) | nindent 4 }}
  ports:
    - {name: ops, port: 9090, targetPort: ops}
    {{- if $design.grpc }}
    - {name: grpc, port: {{ $design.grpc }}, targetPort: grpc}
    {{- else }}
    - {name: http, port: 8081, targetPort: http}
    {{- end }}
    {{- if eq $party "turn" }}
    {{- include "mesh.turnPorts" $turn }}
    {{- end }}
{{- end }}
{{- if $design.grpc }}
---
# `status` and the console use this Service, because they must also see replicas that are not ready.
apiVersion: v1
kind: Service
metadata:
  name: {{ $name }}-all-{{ $party }}
  labels:
    {{- include "mesh.labels" (list $ $party) | nindent 4 }}
spec:
  clusterIP: None
  {{- include "mesh.serviceFamilies" $firstFamily | nindent 2 }}
  publishNotReadyAddresses: true
  selector:
    {{- include "mesh.selector" (list $ $party) | nindent 4 }}
  ports:
    - {name: grpc, port: {{ $design.grpc }}, targetPort: grpc}
{{- end }}
{{- end }}

{{- /* Actors connect to this Service, which leads to signaling's public port. */}}
---
apiVersion: v1
kind: Service
metadata:
  name: {{ $name }}
  labels:
    {{- include "mesh.labels" (list . "public") | nindent 4 }}
spec:
  type: {{ .Values.signaling.serviceType }}
  {{- include "mesh.serviceFamilies" $families | nindent 2 }}
  {{- if ne .Values.signaling.serviceType "ClusterIP" }}
  # This preserves each client's address, which signaling needs for its limits per address.
  externalTrafficPolicy: Local
  {{- end }}
  selector:
    {{- include "mesh.selector" (list . "signaling") | nindent 4 }}
  ports:
    - {name: public, port: 8080, targetPort: public}

{{- /* Each of turn's instances gets a load balancer, because a client must stay with one. */}}
{{- if eq $turn.exposure "loadBalancer" }}
{{- range $index, $instance := $turn.instances }}
---
apiVersion: v1
kind: Service
metadata:
  name: {{ $name }}-{{ $index }}-turn
  labels:
    {{- include "mesh.labels" (list $ "public") | nindent 4 }}
  {{- with $instance.annotations }}
  annotations: {{ toJson . }}
  {{- end }}
spec:
  type: LoadBalancer
  {{- $instanceFamilies := include "mesh.instanceFamilies" $instance | fromJsonArray }}
  {{- include "mesh.serviceFamilies" $instanceFamilies | nindent 2 }}
  {{- /* This field holds one address. Two are asked for with the provider's own annotations. */}}
  {{- if not $instance.secondAddress }}
  loadBalancerIP: {{ quote $instance.address }}
  {{- end }}
  externalTrafficPolicy: Local
  # A draining replica is not ready, and must go on getting its calls' packets.
  publishNotReadyAddresses: true
  selector:
    {{- include "mesh.selector" (list $ "turn") | nindent 4 }}
    actrix-mesh/turn-instance: {{ quote $index }}
  ports:
    {{- include "mesh.turnPorts" $turn }}
    {{- /* A Service cannot name a range of ports, so it lists every relay port. */}}
    {{- range untilStep (int $turn.relayPorts.first) (int (add1 $turn.relayPorts.last)) 1 }}
    - {name: relay-{{ . }}, port: {{ . }}, protocol: UDP}
    {{- end }}
{{- end }}
{{- end }}
