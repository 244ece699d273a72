{{- /*
This template runs the five services and the operator's idle pod. Each of these parties gets a
Deployment, and some also get a disruption budget and an autoscaler.
*/ -}}
{{- $name := include "mesh.name" . }}
{{- $parties := list "ks" "ais" "signaling" "turn" "console" "operator" }}
{{- /* Before the first import nothing may start, because ks would use key ids that actrix has. */}}
{{- if eq (include "mesh.importMode" .) "prepare" }}
  {{- $parties = list }}
{{- end }}
{{- range $party := $parties }}
{{- $partyValues := get $.Values $party }}
{{- /* Only the console and the operator have `enabled`. The other parties always run. */}}
{{- if ne $partyValues.enabled false }}
{{- $component := list $ $party }}

{{- /*
Each of turn.instances is a Deployment of one replica. A party without instances has one Deployment,
for which $instance is empty.
*/}}
{{- range $index, $instance := $partyValues.instances | default (list dict) }}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ $name }}-{{ if $instance }}{{ $index }}-{{ end }}{{ $party }}
  labels:
    {{- include "mesh.labels" $component | nindent 4 }}
spec:
  {{- if not $partyValues.autoscaling }}
  replicas: {{ if $instance }}1{{ else }}{{ $partyValues.replicas }}{{ end }}
  {{- end }}
  {{- if has $party (list "ks" "ais") }}
  # Cluster DNS may answer from its cache for 30 s, and callers must know a new pod before the last
  # old one goes.
  minReadySeconds: 35
  {{- end }}
  strategy:
    {{- /*
    A new pod cannot share an instance's address, or take a node's ports, while the old one drains.
    In those two cases the old pod goes first.
    */}}
    {{- if $instance }}
    type: Recreate
    {{- else if eq ($partyValues.exposure | default "") "hostNetwork" }}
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
      # The labels leave out the version, or an upgrade would also replace pods whose image stays.
      labels:
        {{- include "mesh.selector" $component | nindent 8 }}
        {{- if $instance }}
        actrix-mesh/turn-instance: {{ quote $index }}
        {{- end }}
      {{- with $partyValues.podAnnotations }}
      annotations: {{ toJson . }}
      {{- end }}
    spec:
      {{- $args := list "serve" $party }}
      {{- if eq $party "operator" }}
        {{- $args = list "idle" }}
      {{- end }}
      {{- $pod := dict "root" $ "party" $party "instance" $instance "args" $args }}
      {{- include "mesh.pod" $pod | nindent 6 }}
      {{- /* The replicas spread over nodes and zones where they can. */}}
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

{{- /* Of each service that actors depend on, Kubernetes may evict one pod at a time. */}}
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

{{- /* An autoscaler takes over the number of replicas, with `replicas` as its minimum. */}}
{{- with $partyValues.autoscaling }}
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  {{- include "mesh.metadata" $component | nindent 2 }}
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: {{ $name }}-{{ $party }}}
  minReplicas: {{ $partyValues.replicas }}
  maxReplicas: {{ .maxReplicas }}
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: {{ .cpuPercent | default 70 }}}
{{- end }}
{{- end }}
{{- end }}
