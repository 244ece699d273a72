{{- /*
`helm test` runs this pod, which tries the mesh with the operator's keys.
*/ -}}
apiVersion: v1
kind: Pod
metadata:
  name: {{ include "mesh.name" . }}-check
  labels:
    {{- include "mesh.labels" (list . "operator") | nindent 4 }}
  annotations:
    helm.sh/hook: test
    helm.sh/hook-delete-policy: before-hook-creation
spec:
  restartPolicy: Never
  {{- /* `check` registers actors in realm 1. Without its secret, only `status` can run. */}}
  {{- $command := ternary "check" "status" .Values.firstRealm }}
  {{- include "mesh.pod" (dict "root" . "party" "operator" "args" (list $command)) | nindent 2 }}
