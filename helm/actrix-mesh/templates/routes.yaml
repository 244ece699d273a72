{{- /*
This template brings actors from outside the cluster to signaling's public port, through an Ingress
or through an HTTPRoute of the Gateway API.
*/ -}}
{{- $name := include "mesh.name" . }}

{{- with .Values.ingress }}
{{- if .enabled }}
---
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  {{- include "mesh.metadata" (list $ "public") | nindent 2 }}
  annotations:
    {{- /*
    A WebSocket lives for days, so the time-outs are long. Its URL holds a credential, so it is kept
    out of the access log.
    */}}
    {{- $annotations := dict
      "haproxy.org/timeout-tunnel" "1h"
      "nginx.ingress.kubernetes.io/proxy-read-timeout" "3600"
      "nginx.ingress.kubernetes.io/proxy-send-timeout" "3600"
      "nginx.ingress.kubernetes.io/proxy-body-size" "1m"
      "nginx.ingress.kubernetes.io/enable-access-log" "false"
    }}
    {{- mergeOverwrite $annotations .annotations | toYaml | nindent 4 }}
spec:
  {{- with .className }}
  ingressClassName: {{ . }}
  {{- end }}
  {{- if .tlsSecret }}
  tls:
    - {hosts: [{{ quote .host }}], secretName: {{ .tlsSecret }}}
  {{- end }}
  rules:
    - host: {{ quote .host }}
      http:
        paths:
          - path: /
            pathType: Prefix
            backend:
              service: {name: {{ $name }}, port: {name: public}}
{{- end }}
{{- end }}

{{- with .Values.gateway }}
{{- if .enabled }}
---
apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata:
  {{- include "mesh.metadata" (list $ "public") | nindent 2 }}
spec:
  parentRefs: {{ toJson .parentRefs }}
  hostnames: [{{ quote .host }}]
  rules:
    - backendRefs:
        - {name: {{ $name }}, port: 8080}
      # Zero turns the time-out off, because a WebSocket is one long request.
      timeouts: {request: 0s}
{{- end }}
{{- end }}
