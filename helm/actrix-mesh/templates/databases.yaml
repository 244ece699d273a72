{{/* One pod each, from the official images, whose user is 999. */}}
{{- range $server, $port := dict "postgres" 5432 "redis" 6379 }}
{{- $own := get $.Values $server }}
{{- $component := list $ $server }}
{{- if not $own.existingSecret }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "mesh.metadata" $component | nindent 2 }}
spec:
  clusterIP: None
  selector:
    {{- include "mesh.selector" $component | nindent 4 }}
  ports:
    - {name: {{ $server }}, port: {{ $port }}, targetPort: {{ $server }}}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  {{- include "mesh.metadata" $component | nindent 2 }}
spec:
  serviceName: {{ include "mesh.name" $ }}-{{ $server }}
  replicas: 1
  selector:
    matchLabels:
      {{- include "mesh.selector" $component | nindent 6 }}
  template:
    metadata:
      # Without the version, so that an upgrade of the mesh does not restart its database.
      labels:
        {{- include "mesh.selector" $component | nindent 8 }}
    spec:
      {{- include "mesh.podSecurity" 999 | nindent 6 }}
      {{- include "mesh.placement" $own | indent 6 }}
      automountServiceAccountToken: false
      containers:
        - name: {{ $server }}
          image: {{ $own.image }}
          {{- include "mesh.containerSecurity" . | nindent 10 }}
          resources:
            requests: {cpu: 50m, memory: 128Mi}
            limits: {memory: 1Gi}
          ports:
            - {name: {{ $server }}, containerPort: {{ $port }}}
          readinessProbe:
            tcpSocket: {port: {{ $server }}}
            periodSeconds: 2
          env:
            - name: {{ upper $server }}_PASSWORD
              valueFrom:
                secretKeyRef: {name: {{ include "mesh.secret" $ }}, key: {{ $server }}-password}
          {{- if eq $server "redis" }}
          # Nothing in it is the only copy, so it keeps nothing on disk.
          args: [redis-server, --save, "", --requirepass, $(REDIS_PASSWORD)]
          {{- else }}
            - {name: POSTGRES_USER, value: actrix}
            - {name: POSTGRES_DB, value: actrix}
            - {name: PGDATA, value: /var/lib/postgresql/data/actrix}
          volumeMounts:
            - {name: data, mountPath: /var/lib/postgresql/data}
            - {name: sockets, mountPath: /var/run/postgresql}
            - {name: scratch, mountPath: /tmp}
      volumes:
        - {name: sockets, emptyDir: {}}
        - {name: scratch, emptyDir: {}}
  volumeClaimTemplates:
    - metadata: {name: data}
      spec:
        accessModes: [ReadWriteOnce]
        {{- with $own.storageClass }}
        storageClassName: {{ . }}
        {{- end }}
        resources:
          requests: {storage: {{ $own.storage }}}
          {{- end }}
{{- end }}
{{- end }}
