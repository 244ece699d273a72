{{- $name := include "mesh.name" . }}
{{- $turn := .Values.turn }}
{{- define "mesh.turnPorts" }}
    - {name: turn-udp, port: {{ .port }}, targetPort: turn-udp, protocol: UDP}
    - {name: turn-tcp, port: {{ .port }}, targetPort: turn-tcp}
    {{- if .tlsSecret }}
    - {name: turn-tls, port: {{ .tlsPort }}, targetPort: turn-tls}
    {{- end }}
{{- end }}
{{- range $party, $design := include "mesh.parties" . | fromYaml }}
{{- if or $design.grpc (and (eq $party "console") $.Values.console.enabled) }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "mesh.metadata" (list $ $party) | nindent 2 }}
spec:
  {{- if $design.grpc }}
  # Headless: callers spread their calls over the replicas themselves.
  clusterIP: None
  {{- end }}
  selector:
    {{- include "mesh.selector" (list $ $party) | nindent 4 }}
  ports:
    - {name: ops, port: 9090, targetPort: ops}
    {{- if $design.grpc }}
    - {name: grpc, port: {{ $design.grpc }}, targetPort: grpc}
    {{- else }}
    - {name: http, port: 8081, targetPort: http}
    {{- end }}
    {{- if eq $party "turn" }}{{ include "mesh.turnPorts" $turn }}{{ end }}
{{- end }}
{{- if $design.grpc }}
---
# For `status` and the console, which must also see the replicas that are not ready.
apiVersion: v1
kind: Service
metadata:
  name: {{ $name }}-all-{{ $party }}
  labels:
    {{- include "mesh.labels" (list $ $party) | nindent 4 }}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    {{- include "mesh.selector" (list $ $party) | nindent 4 }}
  ports:
    - {name: grpc, port: {{ $design.grpc }}, targetPort: grpc}
{{- end }}
{{- end }}
---
apiVersion: v1
kind: Service
metadata:
  name: {{ $name }}
  labels:
    {{- include "mesh.labels" (list . "public") | nindent 4 }}
spec:
  type: {{ .Values.signaling.serviceType }}
  {{- if ne .Values.signaling.serviceType "ClusterIP" }}
  # Keeps the client's address, which the limits count by.
  externalTrafficPolicy: Local
  {{- end }}
  selector:
    {{- include "mesh.selector" (list . "signaling") | nindent 4 }}
  ports:
    - {name: public, port: 8080, targetPort: public}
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
  loadBalancerIP: {{ $instance.address }}
  externalTrafficPolicy: Local
  # A draining replica is not ready, and must go on getting its calls' packets.
  publishNotReadyAddresses: true
  selector:
    {{- include "mesh.selector" (list $ "turn") | nindent 4 }}
    actrix-mesh/turn-instance: {{ quote $index }}
  ports:
    {{- include "mesh.turnPorts" $turn }}
    {{- range untilStep (int $turn.relayPorts.first) (int (add1 $turn.relayPorts.last)) 1 }}
    - {name: relay-{{ . }}, port: {{ . }}, protocol: UDP}
    {{- end }}
{{- end }}
{{- end }}
