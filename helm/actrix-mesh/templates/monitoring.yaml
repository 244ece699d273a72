{{- /*
This template holds the optional objects for monitoring: a ServiceMonitor that has Prometheus read
the services' metrics, the alerting rules, and a dashboard for Grafana.
*/ -}}

{{- /*
"mesh.monitoringMetadata" gives an object's name and labels, with those of telemetry.labels added.
It takes a list of the root context and the last part of the name.
*/}}
{{- define "mesh.monitoringMetadata" -}}
{{ include "mesh.metadata" . }}
  {{- with (first .).Values.telemetry.labels }}
  {{- toYaml . | nindent 2 }}
  {{- end }}
{{- end }}

{{- if .Values.telemetry.serviceMonitor }}
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  {{- include "mesh.monitoringMetadata" (list . "metrics") | nindent 2 }}
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: actrix-mesh
      app.kubernetes.io/instance: {{ quote .Release.Name }}
  endpoints:
    - {port: ops, path: /metrics}
{{- end }}

{{- if .Values.telemetry.alerts }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  {{- include "mesh.monitoringMetadata" (list . "alerts") | nindent 2 }}
spec:
  {{- .Files.Get "files/alerts.yaml" | nindent 2 }}
{{- end }}

{{- if .Values.telemetry.dashboard }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "mesh.monitoringMetadata" (list . "dashboard") | nindent 2 }}
    {{- /* This continues the labels. Grafana's sidecar finds dashboards by it. */}}
    grafana_dashboard: "1"
data:
  actrix-mesh.json: |
    {{- .Files.Get "files/dashboard.json" | nindent 4 }}
{{- end }}
