{{- /*
This template runs PostgreSQL and Redis from their official images, each as one pod behind a
headless Service. It leaves out a database for which the user has set `existingSecret`.
*/ -}}
{{- range $database, $port := dict "postgres" 5432 "redis" 6379 }}
{{- $databaseValues := get $.Values $database }}
{{- $component := list $ $database }}
{{- if not $databaseValues.existingSecret }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "mesh.metadata" $component | nindent 2 }}
spec:
  clusterIP: None
  {{- $families := include "mesh.families" $ | fromJsonArray }}
  {{- include "mesh.serviceFamilies" (slice $families 0 1) | nindent 2 }}
  selector:
    {{- include "mesh.selector" $component | nindent 4 }}
  ports:
    - {name: {{ $database }}, port: {{ $port }}, targetPort: {{ $database }}}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  {{- include "mesh.metadata" $component | nindent 2 }}
spec:
  serviceName: {{ include "mesh.name" $ }}-{{ $database }}
  replicas: 1
  selector:
    matchLabels:
      {{- include "mesh.selector" $component | nindent 6 }}
  template:
    metadata:
      # The labels leave out the version, so that upgrading the mesh does not restart its database.
      labels:
        {{- include "mesh.selector" $component | nindent 8 }}
    spec:
      {{- /* The user of both official images has the id 999. */}}
      {{- include "mesh.podSecurity" 999 | nindent 6 }}
      {{- include "mesh.placement" $databaseValues | indent 6 }}
      automountServiceAccountToken: false
      containers:
        - name: {{ $database }}
          image: {{ $databaseValues.image }}
          {{- include "mesh.containerSecurity" . | nindent 10 }}
          resources:
            requests: {cpu: 50m, memory: 128Mi}
            limits: {memory: 1Gi}
          ports:
            - {name: {{ $database }}, containerPort: {{ $port }}}
          readinessProbe:
            tcpSocket: {port: {{ $database }}}
            periodSeconds: 2
          env:
            - name: {{ upper $database }}_PASSWORD
              valueFrom:
                secretKeyRef: {name: {{ include "mesh.secret" $ }}, key: {{ $database }}-password}
          {{- if eq $database "redis" }}
          # The mesh can rebuild everything that Redis holds, so Redis keeps nothing on disk.
          args: [redis-server, --save, "", --requirepass, $(REDIS_PASSWORD)]
          {{- else }}
          {{- /* The rest is PostgreSQL's alone, and starts by continuing the list `env`. */}}
            - {name: POSTGRES_USER, value: actrix}
            - {name: POSTGRES_DB, value: actrix}
            - {name: PGDATA, value: /var/lib/postgresql/data/actrix}
          volumeMounts:
            - {name: data, mountPath: /var/lib/postgresql/data}
            - {name: sockets, mountPath: /var/run/postgresql}
            - {name: scratch, mountPath: /tmp}
      {{- /* The root file system is read-only, so PostgreSQL needs these to write in. */}}
      volumes:
        - {name: sockets, emptyDir: {}}
        - {name: scratch, emptyDir: {}}
  volumeClaimTemplates:
    - metadata: {name: data}
      spec:
        accessModes: [ReadWriteOnce]
        {{- with $databaseValues.storageClass }}
        storageClassName: {{ . }}
        {{- end }}
        resources:
          requests: {storage: {{ $databaseValues.storage }}}
          {{- end }}
{{- end }}
{{- end }}
