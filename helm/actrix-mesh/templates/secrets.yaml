{{- /*
This template has the mesh's secrets and certificates made inside the cluster. The chart itself
holds no secret, so every render is the same.

A Job adds the missing entries to the mesh's Secret. That Secret belongs to no release, so
uninstalling keeps it, as it keeps the database's volume.
*/ -}}

{{- /*
"mesh.hook" gives the metadata of an object that Helm makes before each install and upgrade. It
takes a list of the root context and a weight. Helm makes objects of a lower weight first.
*/}}
{{- define "mesh.hook" -}}
{{- $root := first . }}
{{- $weight := last . -}}
{{ include "mesh.metadata" (list $root "secrets") }}
annotations:
  helm.sh/hook: pre-install,pre-upgrade
  helm.sh/hook-weight: {{ $weight | quote }}
  helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded
{{- end }}

{{- /* The Job has an account of its own, which may read and change only the mesh's Secret. */}}
{{- $secret := include "mesh.secret" . }}
{{- $account := printf "%s-secrets" (include "mesh.name" .) }}
{{- if not .Values.secrets.existingSecret }}
---
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- include "mesh.hook" (list . 0) | nindent 2 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  {{- include "mesh.hook" (list . 0) | nindent 2 }}
rules:
  - {apiGroups: [""], resources: [secrets], verbs: [get, update], resourceNames: [{{ $secret }}]}
  # Kubernetes cannot limit creation to one name.
  - {apiGroups: [""], resources: [secrets], verbs: [create]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  {{- include "mesh.hook" (list . 1) | nindent 2 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: {{ $account }}}
subjects:
  - {kind: ServiceAccount, name: {{ $account }}, namespace: {{ quote .Release.Namespace }}}
---
apiVersion: batch/v1
kind: Job
metadata:
  {{- include "mesh.hook" (list . 2) | nindent 2 }}
spec:
  backoffLimit: 3
  template:
    metadata:
      labels:
        {{- include "mesh.labels" (list . "secrets") | nindent 8 }}
      {{- with .Values.secrets.podAnnotations }}
      annotations: {{ toJson . }}
      {{- end }}
    spec:
      {{- include "mesh.podSecurity" 65532 | nindent 6 }}
      {{- include "mesh.placement" .Values.secrets | indent 6 }}
      serviceAccountName: {{ $account }}
      restartPolicy: Never
      {{- with .Values.image.pullSecrets }}
      imagePullSecrets: {{ toJson . }}
      {{- end }}
      containers:
        - name: secrets
          image: {{ include "mesh.image" . }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          args: [secrets, init, --kubernetes-secret, {{ $secret }}]
          {{- include "mesh.containerSecurity" . | nindent 10 }}
          resources: {{ toJson .Values.operator.resources }}
{{- end }}

{{- /* cert-manager puts each party's certificate into the Secret that the party's pods mount. */}}
{{- if eq .Values.tls.mode "certManager" }}
{{- range $party, $_ := include "mesh.parties" . | fromYaml }}
{{- $files := include "mesh.files" (dict "root" $ "party" $party) | fromYaml }}
---
apiVersion: cert-manager.io/v1
kind: Certificate
metadata:
  {{- include "mesh.metadata" (list $ $party) | nindent 2 }}
spec:
  secretName: {{ $files.tls.secret }}
  commonName: {{ $party }}.actrix-mesh.internal
  dnsNames: [{{ $party }}.actrix-mesh.internal]
  usages: [digital signature, server auth, client auth]
  privateKey: {algorithm: ECDSA, encoding: PKCS8, rotationPolicy: Always}
  issuerRef: {{ toJson $.Values.tls.issuerRef }}
{{- end }}
{{- end }}
