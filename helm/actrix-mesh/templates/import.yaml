{{- /*
This template holds the Job that runs `import-actrix`, and what that Job needs. All are hooks.

In the mode `enabled` the Job runs before Helm changes anything else, so no service starts unless an
import has succeeded. The chart's own PostgreSQL must exist by then. The mode `prepare` provides it,
and so runs its dry run last.
*/ -}}

{{- /*
"mesh.importHook" gives the metadata of one of these objects. It takes a list of the root context
and a weight. Helm makes objects of a lower weight first, and those of secrets.yaml have the lowest.
*/}}
{{- define "mesh.importHook" -}}
{{- $root := first . }}
{{- $weight := last . }}
{{- $isDryRun := eq $root.Values.import.mode "prepare" -}}
{{ include "mesh.metadata" (list $root "import") }}
annotations:
  helm.sh/hook: {{ ternary "post-install,post-upgrade" "pre-install,pre-upgrade" $isDryRun }}
  helm.sh/hook-weight: {{ $weight | quote }}
{{- end }}

{{- if ne (include "mesh.importMode" .) "disabled" }}
{{- $import := .Values.import }}
{{- $policy := .Values.networkPolicy }}
{{- $secret := include "mesh.secret" . }}
{{- $account := printf "%s-import" (include "mesh.name" .) }}
{{- $pod := dict "root" . "party" "import" }}

{{- /* The user's own Secret is never written. The import checks that it has actrix's lines. */}}
{{- $writesSecret := and (eq $import.mode "enabled") (empty .Values.secrets.existingSecret) }}
{{- if $writesSecret }}
---
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- include "mesh.importHook" (list . 3) | nindent 2 }}
    helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  {{- include "mesh.importHook" (list . 3) | nindent 2 }}
    helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded
rules:
  - {apiGroups: [""], resources: [secrets], verbs: [get, update], resourceNames: [{{ $secret }}]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  {{- include "mesh.importHook" (list . 4) | nindent 2 }}
    helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: {{ $account }}}
subjects:
  - {kind: ServiceAccount, name: {{ $account }}, namespace: {{ quote .Release.Namespace }}}
{{- end }}

{{- if $policy.enabled }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "mesh.importHook" (list . 3) | nindent 2 }}
    helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded
spec:
  podSelector:
    matchLabels:
      {{- include "mesh.selector" (list . "import") | nindent 6 }}
  policyTypes: [Ingress, Egress]
  egress:
    - ports: [{port: 53, protocol: UDP}, {port: 53}]
    {{- if .Values.postgres.existingSecret }}
    {{- include "mesh.externalRule" $policy.postgres | nindent 4 }}
    {{- else }}
    - ports: [{port: 5432}]
      to: [{{ include "mesh.peer" (list . "postgres") }}]
    {{- end }}
    {{- if $writesSecret }}
    {{- $api := required "The import needs networkPolicy.kubernetesApi." $policy.kubernetesApi }}
    {{- include "mesh.externalRule" $api | nindent 4 }}
    {{- end }}
{{- end }}
---
apiVersion: batch/v1
kind: Job
metadata:
  {{- include "mesh.importHook" (list . 5) | nindent 2 }}
    # The Job stays after it has succeeded, because its log is the report.
    helm.sh/hook-delete-policy: before-hook-creation
spec:
  backoffLimit: 2
  template:
    metadata:
      labels:
        {{- include "mesh.labels" (list . "import") | nindent 8 }}
      {{- with $import.podAnnotations }}
      annotations: {{ toJson . }}
      {{- end }}
    spec:
      {{- include "mesh.podSecurity" (int $import.user) | nindent 6 }}
      {{- include "mesh.placement" $import | indent 6 }}
      {{- if $writesSecret }}
      serviceAccountName: {{ $account }}
      {{- end }}
      automountServiceAccountToken: {{ $writesSecret }}
      restartPolicy: Never
      {{- with .Values.image.pullSecrets }}
      imagePullSecrets: {{ toJson . }}
      {{- end }}
      containers:
        - name: import
          image: {{ include "mesh.image" . }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          args:
            - import-actrix
            - {{ printf "/actrix/%s" $import.configFile | clean | quote }}
            - {{ printf "--database-dir=/actrix/%s" $import.databaseDir | clean | quote }}
            - --settings-out=/tmp/from-actrix.toml
            - --operator={{ $account }}
            {{- if eq $import.mode "prepare" }}
            - --dry-run
            {{- else if $writesSecret }}
            - --kubernetes={{ $secret }}
            {{- end }}
          {{- include "mesh.containerSecurity" . | nindent 10 }}
          resources: {{ toJson ($import.resources | default dict) }}
          env:
            {{- include "mesh.env" $pod | nindent 12 }}
          volumeMounts:
            {{- include "mesh.secretMounts" $pod | indent 12 }}
            - {name: actrix, mountPath: /actrix, readOnly: true}
            - {name: scratch, mountPath: /tmp}
      volumes:
        {{- include "mesh.secretVolumes" $pod | indent 8 }}
        # A claim that is read-only also keeps the kubelet from giving the files to the pod's group.
        - name: actrix
          persistentVolumeClaim: {claimName: {{ quote $import.claim }}, readOnly: true}
        # The files of an actrix that has stopped are read from a copy, which is made here.
        - {name: scratch, emptyDir: {}}
{{- end }}
