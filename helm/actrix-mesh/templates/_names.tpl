{{/* The prefix of every name, short enough for the longest suffix. */}}
{{- define "mesh.name" -}}
{{- ternary .Release.Name (printf "%s-actrix-mesh" .Release.Name) (contains "actrix-mesh" .Release.Name) | trunc 40 | trimSuffix "-" -}}
{{- end }}

{{- define "mesh.secret" -}}
{{- .Values.secrets.existingSecret | default (printf "%s-secrets" (include "mesh.name" .)) -}}
{{- end }}

{{- define "mesh.image" -}}
{{- printf "%s:%s" .Values.image.repository (.Values.image.tag | default .Chart.AppVersion | toString) -}}
{{- end }}

{{/* Takes (list $ COMPONENT), as do the next two. */}}
{{- define "mesh.selector" -}}
app.kubernetes.io/name: actrix-mesh
app.kubernetes.io/instance: {{ (first .).Release.Name | quote }}
app.kubernetes.io/component: {{ last . }}
{{- end }}

{{- define "mesh.labels" -}}
{{ include "mesh.selector" . }}
app.kubernetes.io/version: {{ (first .).Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: Helm
{{- end }}

{{- define "mesh.metadata" -}}
name: {{ include "mesh.name" (first .) }}-{{ last . }}
labels:
  {{- include "mesh.labels" . | nindent 2 }}
{{- end }}

{{/* The design: each party's gRPC port, whom it calls, what it stores in, and its secrets beside the hops' keys. */}}
{{- define "mesh.parties" -}}
ks: {grpc: 50051, calls: [], uses: [postgres, redis], secrets: [keys-at-rest]}
ais: {grpc: 50052, calls: [ks], uses: [postgres, redis], secrets: [turn, cache-ais{{ if .Values.firstRealm }}, realm-1{{ end }}]}
signaling: {grpc: 50053, calls: [ks, ais, signaling], uses: [redis], secrets: [cache-signaling]}
turn: {grpc: 50054, calls: [ks, ais], uses: [redis], secrets: [turn, cache-turn]}
console: {calls: [ks, ais, signaling, turn], uses: [], secrets: [console]}
operator: {calls: [ks, ais, signaling, turn], uses: [], secrets: [console{{ if .Values.firstRealm }}, realm-1{{ end }}]}
{{- end }}

{{/* Takes the user id. */}}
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

{{/* Takes a component's values. */}}
{{- define "mesh.placement" }}
{{- with .nodeSelector }}
nodeSelector: {{ toJson . }}
{{- end }}
{{- with .tolerations }}
tolerations: {{ toJson . }}
{{- end }}
{{- end }}

{{- define "mesh.containerSecurity" -}}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL]}
{{- end }}
