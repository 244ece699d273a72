{{/*
This file holds the names, labels and small fragments that several templates share.

`helm upgrade --reuse-values` ignores this chart's values.yaml. So every template must also work
without `ipFamilies`, `import` and any other value that an earlier chart did not have.
*/}}

{{/*
"mesh.name" gives the prefix of every object's name. It is cut short enough to leave room for the
longest suffix. It takes the root context, as do the next two templates.
*/}}
{{- define "mesh.name" -}}
{{- $name := .Release.Name }}
{{- if not (contains "actrix-mesh" $name) }}
  {{- $name = printf "%s-actrix-mesh" $name }}
{{- end }}
{{- $name | trunc 40 | trimSuffix "-" -}}
{{- end }}

{{/* "mesh.secret" gives the name of the Secret that holds the mesh's keys and passwords. */}}
{{- define "mesh.secret" -}}
{{- .Values.secrets.existingSecret | default (printf "%s-secrets" (include "mesh.name" .)) -}}
{{- end }}

{{/* "mesh.image" gives the mesh's image with its tag. */}}
{{- define "mesh.image" -}}
{{- $tag := .Values.image.tag | default .Chart.AppVersion | toString }}
{{- printf "%s:%s" .Values.image.repository $tag -}}
{{- end }}

{{/*
"mesh.selector" gives the labels that select the pods of one component, such as ks or redis. It
takes a list of the root context and the component's name, as do the next two templates.
*/}}
{{- define "mesh.selector" -}}
{{- $root := first . }}
{{- $component := last . -}}
app.kubernetes.io/name: actrix-mesh
app.kubernetes.io/instance: {{ $root.Release.Name | quote }}
app.kubernetes.io/component: {{ $component }}
{{- end }}

{{/* "mesh.labels" gives all the labels of a component's objects. */}}
{{- define "mesh.labels" -}}
{{- $root := first . -}}
{{ include "mesh.selector" . }}
app.kubernetes.io/version: {{ $root.Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: Helm
{{- end }}

{{/* "mesh.metadata" gives the name and then the labels of a component's object. */}}
{{- define "mesh.metadata" -}}
{{- $root := first . }}
{{- $component := last . -}}
name: {{ include "mesh.name" $root }}-{{ $component }}
labels:
  {{- include "mesh.labels" . | nindent 2 }}
{{- end }}

{{/*
"mesh.parties" describes the mesh's design, from which the settings, mounts, Services and policies
are derived. It takes the root context, and gives YAML for `fromYaml`.

A party is a service or the operator, and a hop is the gRPC calls from one party to another.
  grpc:    The party serves gRPC at this port. A party without one only makes calls.
  calls:   The party has a hop to each of these parties.
  uses:    The party keeps data in these databases.
  secrets: The party needs these entries of the mesh's Secret, besides the keys of its hops.
*/}}
{{- define "mesh.parties" -}}
ks:
  grpc: 50051
  calls: []
  uses: [postgres, redis]
  secrets: [keys-at-rest]
ais:
  grpc: 50052
  calls: [ks]
  uses: [postgres, redis]
  secrets: [turn, cache-ais{{ if .Values.firstRealm }}, realm-1{{ end }}]
signaling:
  grpc: 50053
  calls: [ks, ais, signaling]
  uses: [redis]
  secrets: [cache-signaling]
turn:
  grpc: 50054
  calls: [ks, ais]
  uses: [redis]
  secrets: [turn, cache-turn]
console:
  calls: [ks, ais, signaling, turn]
  uses: []
  secrets: [console]
operator:
  calls: [ks, ais, signaling, turn]
  uses: []
  secrets: [console{{ if .Values.firstRealm }}, realm-1{{ end }}]
{{- end }}

{{/*
"mesh.design" gives the entry of "mesh.parties" for one pod, and takes a dict of `root` and `party`.
It also knows the import's Job, which is not among the parties because it makes no gRPC calls.
*/}}
{{- define "mesh.design" -}}
{{- if eq .party "import" -}}
calls: []
uses: [postgres]
secrets: [keys-at-rest, turn, console]
{{- else }}
{{- get (include "mesh.parties" .root | fromYaml) .party | toYaml }}
{{- end }}
{{- end }}

{{/* "mesh.importMode" gives the value import.mode. It takes the root context. */}}
{{- define "mesh.importMode" -}}
{{- (.Values.import).mode | default "disabled" -}}
{{- end }}

{{/* "mesh.podSecurity" makes a pod run without root. It takes the id of its user and group. */}}
{{- define "mesh.podSecurity" -}}
enableServiceLinks: false
securityContext:
  runAsNonRoot: true
  runAsUser: {{ . }}
  runAsGroup: {{ . }}
  fsGroup: {{ . }}
  fsGroupChangePolicy: OnRootMismatch
  seccompProfile: {type: RuntimeDefault}
{{- end }}

{{/*
"mesh.placement" gives a pod's nodeSelector and tolerations, and takes the values that may hold
them. Each of its lines starts with a line break, so it goes with `indent` and not `nindent`.
*/}}
{{- define "mesh.placement" }}
{{- with .nodeSelector }}
nodeSelector: {{ toJson . }}
{{- end }}
{{- with .tolerations }}
tolerations: {{ toJson . }}
{{- end }}
{{- end }}

{{/* "mesh.containerSecurity" takes every privilege from a container. It ignores its argument. */}}
{{- define "mesh.containerSecurity" -}}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL]}
{{- end }}
