{{- $name := include "mesh.name" . }}
{{- range $party := list "ks" "ais" "signaling" "turn" "console" "operator" }}
{{- $own := get $.Values $party }}
{{- if ne $own.enabled false }}
{{- $component := list $ $party }}
{{- range $index, $instance := $own.instances | default (list dict) }}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ $name }}-{{ if $instance }}{{ $index }}-{{ end }}{{ $party }}
  labels:
    {{- include "mesh.labels" $component | nindent 4 }}
spec:
  {{- if not $own.autoscaling }}
  replicas: {{ if $instance }}1{{ else }}{{ $own.replicas }}{{ end }}
  {{- end }}
  {{- if has $party (list "ks" "ais") }}
  # Cluster DNS may answer from its cache for 30 s, and callers must know a new pod before the last old one goes.
  minReadySeconds: 35
  {{- end }}
  strategy:
    {{- /* A second pod cannot take a node's ports, or share one address, while the first still drains. */}}
    {{- if $instance }}
    type: Recreate
    {{- else if eq ($own.exposure | default "") "hostNetwork" }}
    rollingUpdate: {maxSurge: 0, maxUnavailable: 1}
    {{- else }}
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
    {{- end }}
  selector:
    matchLabels:
      {{- include "mesh.selector" $component | nindent 6 }}
      {{- if $instance }}
      actrix-mesh/turn-instance: {{ quote $index }}
      {{- end }}
  template:
    metadata:
      # Without the version, or a pod whose image stays would be replaced too.
      labels:
        {{- include "mesh.selector" $component | nindent 8 }}
        {{- if $instance }}
        actrix-mesh/turn-instance: {{ quote $index }}
        {{- end }}
      {{- with $own.podAnnotations }}
      annotations: {{ toJson . }}
      {{- end }}
    spec:
      {{- $args := ternary (list "idle") (list "serve" $party) (eq $party "operator") }}
      {{- include "mesh.pod" (dict "root" $ "party" $party "instance" $instance "args" $args) | nindent 6 }}
      topologySpreadConstraints:
        {{- range list "kubernetes.io/hostname" "topology.kubernetes.io/zone" }}
        - topologyKey: {{ . }}
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              {{- include "mesh.selector" $component | nindent 14 }}
        {{- end }}
{{- end }}
{{- if not (has $party (list "console" "operator")) }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  {{- include "mesh.metadata" $component | nindent 2 }}
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      {{- include "mesh.selector" $component | nindent 6 }}
{{- end }}
{{- with $own.autoscaling }}
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  {{- include "mesh.metadata" $component | nindent 2 }}
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: {{ $name }}-{{ $party }}}
  minReplicas: {{ $own.replicas }}
  maxReplicas: {{ .maxReplicas }}
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: {{ .cpuPercent | default 70 }}}
{{- end }}
{{- end }}
{{- end }}
