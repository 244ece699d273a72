{{/*
This file says which IP families the pods and Services use. A template that gives a list of them
gives it as JSON, for `fromJsonArray`.
*/}}

{{/* "mesh.families" gives the cluster's families, the primary one first. It takes the root. */}}
{{- define "mesh.families" -}}
{{- .Values.ipFamilies | default (list "IPv4") | toJson -}}
{{- end }}

{{/* "mesh.instanceFamilies" gives the families of the addresses in one of turn.instances. */}}
{{- define "mesh.instanceFamilies" -}}
{{- $families := list }}
{{- range compact (list .address .secondAddress) }}
  {{- $families = append $families (ternary "IPv6" "IPv4" (contains ":" .)) }}
{{- end }}
{{- toJson $families -}}
{{- end }}

{{/* "mesh.serviceFamilies" takes a list of families, and gives them to a Service's spec. */}}
{{- define "mesh.serviceFamilies" -}}
ipFamilyPolicy: {{ ternary "RequireDualStack" "SingleStack" (gt (len .) 1) }}
ipFamilies: {{ toJson . }}
{{- end }}
