# The chart with its default values, for the namespace default. `just docs` writes this file.
apiVersion: v1
kind: Service
metadata:
  name: actrix-mesh-postgres
  labels: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: postgres,
    app.kubernetes.io/version: 0.1.0, app.kubernetes.io/managed-by: Helm}
spec:
  clusterIP: None
  ipFamilyPolicy: SingleStack
  ipFamilies: [IPv4]
  selector: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: postgres}
  ports:
  - {name: postgres, port: 5432, targetPort: postgres}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: actrix-mesh-postgres
  labels: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: postgres,
    app.kubernetes.io/version: 0.1.0, app.kubernetes.io/managed-by: Helm}
spec:
  serviceName: actrix-mesh-postgres
  replicas: 1
  selector:
    matchLabels: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: postgres}
  template:
    metadata:
      labels: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: postgres}
    spec:
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 999
        runAsGroup: 999
        fsGroup: 999
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      automountServiceAccountToken: false
      containers:
      - name: postgres
        image: postgres:17
        securityContext:
          allowPrivilegeEscalation: false
          readOnlyRootFilesystem: true
          capabilities:
            drop: [ALL]
        resources:
          requests: {cpu: 50m, memory: 128Mi}
          limits: {memory: 1Gi}
        ports:
        - {name: postgres, containerPort: 5432}
        readinessProbe:
          tcpSocket: {port: postgres}
          periodSeconds: 2
        env:
        - name: POSTGRES_PASSWORD
          valueFrom:
            secretKeyRef: {name: actrix-mesh-secrets, key: postgres-password}
        - {name: POSTGRES_USER, value: actrix}
        - {name: POSTGRES_DB, value: actrix}
        - {name: PGDATA, value: /var/lib/postgresql/data/actrix}
        volumeMounts:
        - {name: data, mountPath: /var/lib/postgresql/data}
        - {name: sockets, mountPath: /var/run/postgresql}
        - {name: scratch, mountPath: /tmp}
      volumes:
      - name: sockets
        emptyDir: {}
      - name: scratch
        emptyDir: {}
  volumeClaimTemplates:
  - metadata: {name: data}
    spec:
      accessModes: [ReadWriteOnce]
      resources:
        requests: {storage: 2Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: actrix-mesh-redis
  labels: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: redis,
    app.kubernetes.io/version: 0.1.0, app.kubernetes.io/managed-by: Helm}
spec:
  clusterIP: None
  ipFamilyPolicy: SingleStack
  ipFamilies: [IPv4]
  selector: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: redis}
  ports:
  - {name: redis, port: 6379, targetPort: redis}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: actrix-mesh-redis
  labels: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: redis,
    app.kubernetes.io/version: 0.1.0, app.kubernetes.io/managed-by: Helm}
spec:
  serviceName: actrix-mesh-redis
  replicas: 1
  selector:
    matchLabels: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: redis}
  template:
    metadata:
      labels: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: redis}
    spec:
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 999
        runAsGroup: 999
        fsGroup: 999
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      automountServiceAccountToken: false
      containers:
      - name: redis
        image: redis:7.4
        securityContext:
          allowPrivilegeEscalation: false
          readOnlyRootFilesystem: true
          capabilities:
            drop: [ALL]
        resources:
          requests: {cpu: 50m, memory: 128Mi}
          limits: {memory: 1Gi}
        ports:
        - {name: redis, containerPort: 6379}
        readinessProbe:
          tcpSocket: {port: redis}
          periodSeconds: 2
        env:
        - name: REDIS_PASSWORD
          valueFrom:
            secretKeyRef: {name: actrix-mesh-secrets, key: redis-password}
        args: [redis-server, --save, '', --requirepass, $(REDIS_PASSWORD)]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: actrix-mesh-ais
  labels: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: ais,
    app.kubernetes.io/version: 0.1.0, app.kubernetes.io/managed-by: Helm}
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: ais}
  policyTypes: [Ingress, Egress]
  ingress:
  - ports:
    - {port: 50052}
    from:
    - podSelector:
        matchLabels: {app.kubernetes.io/component: console, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/name: actrix-mesh}
    - podSelector:
        matchLabels: {app.kubernetes.io/component: operator, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/name: actrix-mesh}
    - podSelector:
        matchLabels: {app.kubernetes.io/component: signaling, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/name: actrix-mesh}
    - podSelector:
        matchLabels: {app.kubernetes.io/component: turn, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/name: actrix-mesh}
  - ports:
    - {port: 9090}
    from:
    - namespaceSelector:
        matchLabels: {kubernetes.io/metadata.name: monitoring}
  egress:
  - ports:
    - {port: 53, protocol: UDP}
    - {port: 53}
  - ports:
    - {port: 50051}
    to:
    - podSelector:
        matchLabels: {app.kubernetes.io/component: ks, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/name: actrix-mesh}
  - ports:
    - {port: 5432}
    to:
    - podSelector:
        matchLabels: {app.kubernetes.io/component: postgres, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/name: actrix-mesh}
  - ports:
    - {port: 6379}
    to:
    - podSelector:
        matchLabels: {app.kubernetes.io/component: redis, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/name: actrix-mesh}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: actrix-mesh-console
  labels: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: console,
    app.kubernetes.io/version: 0.1.0, app.kubernetes.io/managed-by: Helm}
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: console}
  policyTypes: [Ingress, Egress]
  ingress:
  - ports:
    - {port: 8081}
  - ports:
    - {port: 9090}
    from:
    - namespaceSelector:
        matchLabels: {kubernetes.io/metadata.name: monitoring}
  egress:
  - ports:
    - {port: 53, protocol: UDP}
    - {port: 53}
  - ports:
    - {port: 50051}
    to:
    - podSelector:
        matchLabels: {app.kubernetes.io/component: ks, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/name: actrix-mesh}
  - ports:
    - {port: 50052}
    to:
    - podSelector:
        matchLabels: {app.kubernetes.io/component: ais, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/name: actrix-mesh}
  - ports:
    - {port: 50053}
    to:
    - podSelector:
        matchLabels: {app.kubernetes.io/component: signaling, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/name: actrix-mesh}
  - ports:
    - {port: 50054}
    to:
    - podSelector:
        matchLabels: {app.kubernetes.io/component: turn, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/name: actrix-mesh}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: actrix-mesh-ks
  labels: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: ks,
    app.kubernetes.io/version: 0.1.0, app.kubernetes.io/managed-by: Helm}
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: ks}
  policyTypes: [Ingress, Egress]
  ingress:
  - ports:
    - {port: 50051}
    from:
    - podSelector:
        matchLabels: {app.kubernetes.io/component: ais, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/name: actrix-mesh}
    - podSelector:
        matchLabels: {app.kubernetes.io/component: console, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/name: actrix-mesh}
    - podSelector:
        matchLabels: {app.kubernetes.io/component: operator, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/name: actrix-mesh}
    - podSelector:
        matchLabels: {app.kubernetes.io/component: signaling, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/name: actrix-mesh}
    - podSelector:
        matchLabels: {app.kubernetes.io/component: turn, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/name: actrix-mesh}
  - ports:
    - {port: 9090}
    from:
    - namespaceSelector:
        matchLabels: {kubernetes.io/metadata.name: monitoring}
  egress:
  - ports:
    - {port: 53, protocol: UDP}
    - {port: 53}
  - ports:
    - {port: 5432}
    to:
    - podSelector:
        matchLabels: {app.kubernetes.io/component: postgres, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/name: actrix-mesh}
  - ports:
    - {port: 6379}
    to:
    - podSelector:
        matchLabels: {app.kubernetes.io/component: redis, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/name: actrix-mesh}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: actrix-mesh-operator
  labels: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: operator,
    app.kubernetes.io/version: 0.1.0, app.kubernetes.io/managed-by: Helm}
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: operator}
  policyTypes: [Ingress, Egress]
  egress:
  - ports:
    - {port: 53, protocol: UDP}
    - {port: 53}
  - ports:
    - {port: 50051}
    to:
    - podSelector:
        matchLabels: {app.kubernetes.io/component: ks, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/name: actrix-mesh}
  - ports:
    - {port: 50052}
    to:
    - podSelector:
        matchLabels: {app.kubernetes.io/component: ais, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/name: actrix-mesh}
  - ports:
    - {port: 50053}
    to:
    - podSelector:
        matchLabels: {app.kubernetes.io/component: signaling, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/name: actrix-mesh}
  - ports:
    - {port: 50054}
    to:
    - podSelector:
        matchLabels: {app.kubernetes.io/component: turn, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/name: actrix-mesh}
  - ports:
    - {port: 8080}
    to:
    - podSelector:
        matchLabels: {app.kubernetes.io/component: signaling, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/name: actrix-mesh}
  - ports:
    - {port: 3478, protocol: UDP}
    - {port: 3478}
    to:
    - podSelector:
        matchLabels: {app.kubernetes.io/component: turn, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/name: actrix-mesh}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: actrix-mesh-signaling
  labels: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: signaling,
    app.kubernetes.io/version: 0.1.0, app.kubernetes.io/managed-by: Helm}
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: signaling}
  policyTypes: [Ingress, Egress]
  ingress:
  - ports:
    - {port: 50053}
    from:
    - podSelector:
        matchLabels: {app.kubernetes.io/component: console, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/name: actrix-mesh}
    - podSelector:
        matchLabels: {app.kubernetes.io/component: operator, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/name: actrix-mesh}
    - podSelector:
        matchLabels: {app.kubernetes.io/component: signaling, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/name: actrix-mesh}
  - ports:
    - {port: 8080}
  - ports:
    - {port: 9090}
    from:
    - namespaceSelector:
        matchLabels: {kubernetes.io/metadata.name: monitoring}
  egress:
  - ports:
    - {port: 53, protocol: UDP}
    - {port: 53}
  - ports:
    - {port: 50051}
    to:
    - podSelector:
        matchLabels: {app.kubernetes.io/component: ks, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/name: actrix-mesh}
  - ports:
    - {port: 50052}
    to:
    - podSelector:
        matchLabels: {app.kubernetes.io/component: ais, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/name: actrix-mesh}
  - ports:
    - {port: 50053}
    to:
    - podSelector:
        matchLabels: {app.kubernetes.io/component: signaling, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/name: actrix-mesh}
  - ports:
    - {port: 6379}
    to:
    - podSelector:
        matchLabels: {app.kubernetes.io/component: redis, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/name: actrix-mesh}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: actrix-mesh-turn
  labels: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: turn,
    app.kubernetes.io/version: 0.1.0, app.kubernetes.io/managed-by: Helm}
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: turn}
  policyTypes: [Ingress, Egress]
  ingress:
  - ports:
    - {port: 50054}
    from:
    - podSelector:
        matchLabels: {app.kubernetes.io/component: console, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/name: actrix-mesh}
    - podSelector:
        matchLabels: {app.kubernetes.io/component: operator, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/name: actrix-mesh}
  - ports:
    - {port: 3478, protocol: UDP}
    - {port: 3478}
    - {endPort: 65535, port: 49152, protocol: UDP}
  - ports:
    - {port: 9090}
    from:
    - namespaceSelector:
        matchLabels: {kubernetes.io/metadata.name: monitoring}
  egress:
  - ports:
    - {port: 53, protocol: UDP}
    - {port: 53}
  - ports:
    - {port: 50051}
    to:
    - podSelector:
        matchLabels: {app.kubernetes.io/component: ks, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/name: actrix-mesh}
  - ports:
    - {port: 50052}
    to:
    - podSelector:
        matchLabels: {app.kubernetes.io/component: ais, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/name: actrix-mesh}
  - ports:
    - {port: 6379}
    to:
    - podSelector:
        matchLabels: {app.kubernetes.io/component: redis, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/name: actrix-mesh}
  - ports:
    - {protocol: UDP}
    to:
    - ipBlock:
        cidr: 0.0.0.0/0
        except: [10.0.0.0/8, 100.64.0.0/10, 169.254.0.0/16, 172.16.0.0/12, 192.168.0.0/16]
    - ipBlock: {cidr: '2000::/3'}
    - podSelector:
        matchLabels: {app.kubernetes.io/component: turn, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/name: actrix-mesh}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: actrix-mesh-postgres
  labels: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: postgres,
    app.kubernetes.io/version: 0.1.0, app.kubernetes.io/managed-by: Helm}
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: postgres}
  policyTypes: [Ingress, Egress]
  ingress:
  - ports:
    - {port: 5432}
    from:
    - podSelector:
        matchLabels: {app.kubernetes.io/component: ais, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/name: actrix-mesh}
    - podSelector:
        matchLabels: {app.kubernetes.io/component: ks, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/name: actrix-mesh}
    - podSelector:
        matchLabels: {app.kubernetes.io/component: import, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/name: actrix-mesh}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: actrix-mesh-redis
  labels: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: redis,
    app.kubernetes.io/version: 0.1.0, app.kubernetes.io/managed-by: Helm}
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: redis}
  policyTypes: [Ingress, Egress]
  ingress:
  - ports:
    - {port: 6379}
    from:
    - podSelector:
        matchLabels: {app.kubernetes.io/component: ais, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/name: actrix-mesh}
    - podSelector:
        matchLabels: {app.kubernetes.io/component: ks, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/name: actrix-mesh}
    - podSelector:
        matchLabels: {app.kubernetes.io/component: signaling, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/name: actrix-mesh}
    - podSelector:
        matchLabels: {app.kubernetes.io/component: turn, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/name: actrix-mesh}
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: actrix-mesh-secrets
  labels: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: secrets,
    app.kubernetes.io/version: 0.1.0, app.kubernetes.io/managed-by: Helm}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: actrix-mesh-secrets
  labels: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: secrets,
    app.kubernetes.io/version: 0.1.0, app.kubernetes.io/managed-by: Helm}
rules:
- apiGroups: ['']
  resources: [secrets]
  verbs: [get, update]
  resourceNames: [actrix-mesh-secrets]
- apiGroups: ['']
  resources: [secrets]
  verbs: [create]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: actrix-mesh-secrets
  labels: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: secrets,
    app.kubernetes.io/version: 0.1.0, app.kubernetes.io/managed-by: Helm}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: actrix-mesh-secrets}
subjects:
- {kind: ServiceAccount, name: actrix-mesh-secrets, namespace: default}
---
apiVersion: batch/v1
kind: Job
metadata:
  name: actrix-mesh-secrets
  labels: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: secrets,
    app.kubernetes.io/version: 0.1.0, app.kubernetes.io/managed-by: Helm}
spec:
  backoffLimit: 3
  template:
    metadata:
      labels: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: secrets,
        app.kubernetes.io/version: 0.1.0, app.kubernetes.io/managed-by: Helm}
    spec:
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      serviceAccountName: actrix-mesh-secrets
      restartPolicy: Never
      containers:
      - name: secrets
        image: actrix-mesh:0.1.0
        imagePullPolicy: IfNotPresent
        args: [secrets, init, --kubernetes-secret, actrix-mesh-secrets]
        securityContext:
          allowPrivilegeEscalation: false
          readOnlyRootFilesystem: true
          capabilities:
            drop: [ALL]
        resources:
          limits: {memory: 256Mi}
          requests: {cpu: 5m, memory: 16Mi}
  ttlSecondsAfterFinished: 60
---
apiVersion: v1
kind: Service
metadata:
  name: actrix-mesh-ais
  labels: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: ais,
    app.kubernetes.io/version: 0.1.0, app.kubernetes.io/managed-by: Helm}
spec:
  clusterIP: None
  ipFamilyPolicy: SingleStack
  ipFamilies: [IPv4]
  selector: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: ais}
  ports:
  - {name: ops, port: 9090, targetPort: ops}
  - {name: grpc, port: 50052, targetPort: grpc}
---
apiVersion: v1
kind: Service
metadata:
  name: actrix-mesh-all-ais
  labels: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: ais,
    app.kubernetes.io/version: 0.1.0, app.kubernetes.io/managed-by: Helm}
spec:
  clusterIP: None
  ipFamilyPolicy: SingleStack
  ipFamilies: [IPv4]
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: ais}
  ports:
  - {name: grpc, port: 50052, targetPort: grpc}
---
apiVersion: v1
kind: Service
metadata:
  name: actrix-mesh-ks
  labels: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: ks,
    app.kubernetes.io/version: 0.1.0, app.kubernetes.io/managed-by: Helm}
spec:
  clusterIP: None
  ipFamilyPolicy: SingleStack
  ipFamilies: [IPv4]
  selector: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: ks}
  ports:
  - {name: ops, port: 9090, targetPort: ops}
  - {name: grpc, port: 50051, targetPort: grpc}
---
apiVersion: v1
kind: Service
metadata:
  name: actrix-mesh-all-ks
  labels: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: ks,
    app.kubernetes.io/version: 0.1.0, app.kubernetes.io/managed-by: Helm}
spec:
  clusterIP: None
  ipFamilyPolicy: SingleStack
  ipFamilies: [IPv4]
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: ks}
  ports:
  - {name: grpc, port: 50051, targetPort: grpc}
---
apiVersion: v1
kind: Service
metadata:
  name: actrix-mesh-signaling
  labels: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: signaling,
    app.kubernetes.io/version: 0.1.0, app.kubernetes.io/managed-by: Helm}
spec:
  clusterIP: None
  ipFamilyPolicy: SingleStack
  ipFamilies: [IPv4]
  selector: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: signaling}
  ports:
  - {name: ops, port: 9090, targetPort: ops}
  - {name: grpc, port: 50053, targetPort: grpc}
---
apiVersion: v1
kind: Service
metadata:
  name: actrix-mesh-all-signaling
  labels: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: signaling,
    app.kubernetes.io/version: 0.1.0, app.kubernetes.io/managed-by: Helm}
spec:
  clusterIP: None
  ipFamilyPolicy: SingleStack
  ipFamilies: [IPv4]
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: signaling}
  ports:
  - {name: grpc, port: 50053, targetPort: grpc}
---
apiVersion: v1
kind: Service
metadata:
  name: actrix-mesh-turn
  labels: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: turn,
    app.kubernetes.io/version: 0.1.0, app.kubernetes.io/managed-by: Helm}
spec:
  clusterIP: None
  ipFamilyPolicy: SingleStack
  ipFamilies: [IPv4]
  selector: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: turn}
  ports:
  - {name: ops, port: 9090, targetPort: ops}
  - {name: grpc, port: 50054, targetPort: grpc}
  - {name: turn-udp, port: 3478, targetPort: turn-udp, protocol: UDP}
  - {name: turn-tcp, port: 3478, targetPort: turn-tcp}
---
apiVersion: v1
kind: Service
metadata:
  name: actrix-mesh-all-turn
  labels: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: turn,
    app.kubernetes.io/version: 0.1.0, app.kubernetes.io/managed-by: Helm}
spec:
  clusterIP: None
  ipFamilyPolicy: SingleStack
  ipFamilies: [IPv4]
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: turn}
  ports:
  - {name: grpc, port: 50054, targetPort: grpc}
---
apiVersion: v1
kind: Service
metadata:
  name: actrix-mesh
  labels: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: public,
    app.kubernetes.io/version: 0.1.0, app.kubernetes.io/managed-by: Helm}
spec:
  type: ClusterIP
  ipFamilyPolicy: SingleStack
  ipFamilies: [IPv4]
  selector: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: signaling}
  ports:
  - {name: public, port: 8080, targetPort: public}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: actrix-mesh-ks
  labels: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: ks,
    app.kubernetes.io/version: 0.1.0, app.kubernetes.io/managed-by: Helm}
spec:
  replicas: 2
  minReadySeconds: 35
  strategy:
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
  selector:
    matchLabels: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: ks}
  template:
    metadata:
      labels: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: ks}
    spec:
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 20
      containers:
      - name: ks
        image: actrix-mesh:0.1.0
        imagePullPolicy: IfNotPresent
        args: [serve, ks]
        securityContext:
          allowPrivilegeEscalation: false
          readOnlyRootFilesystem: true
          capabilities:
            drop: [ALL]
        resources:
          limits: {memory: 256Mi}
          requests: {cpu: 20m, memory: 32Mi}
        env:
        - name: POD_IP
          valueFrom:
            fieldRef: {fieldPath: status.podIP}
        - name: POSTGRES_PASSWORD
          valueFrom:
            secretKeyRef: {name: actrix-mesh-secrets, key: postgres-password}
        - {name: ACTRIX_STORE_URL, value: 'postgres://actrix:$(POSTGRES_PASSWORD)@actrix-mesh-postgres:5432/actrix'}
        - name: REDIS_PASSWORD
          valueFrom:
            secretKeyRef: {name: actrix-mesh-secrets, key: redis-password}
        - {name: ACTRIX_CACHE_URL, value: 'redis://:$(REDIS_PASSWORD)@actrix-mesh-redis:6379'}
        - {name: ACTRIX_HOPS_TLS_DIR, value: /etc/actrix/tls}
        - {name: ACTRIX_KS_LISTEN, value: '0.0.0.0:50051'}
        - {name: ACTRIX_OPS_LISTEN, value: '0.0.0.0:9090'}
        - {name: ACTRIX_SECRETS_DIR, value: /etc/actrix/secrets}
        - {name: ACTRIX_SHUTDOWN_DEADLINE, value: 15s}
        - {name: ACTRIX_SHUTDOWN_DELAY, value: 5s}
        volumeMounts:
        - {name: secrets, mountPath: /etc/actrix/secrets, readOnly: true}
        - {name: tls, mountPath: /etc/actrix/tls/ks, readOnly: true}
        ports:
        - {name: ops, containerPort: 9090}
        - {name: grpc, containerPort: 50051}
        readinessProbe:
          httpGet: {path: /readyz, port: ops}
          periodSeconds: 2
          timeoutSeconds: 2
        livenessProbe:
          httpGet: {path: /healthz, port: ops}
          periodSeconds: 10
          timeoutSeconds: 5
      volumes:
      - name: secrets
        secret:
          secretName: actrix-mesh-secrets
          defaultMode: 288
          items:
          - {key: hop-ais-ks, path: hop-ais-ks}
          - {key: hop-console-ks, path: hop-console-ks}
          - {key: hop-operator-ks, path: hop-operator-ks}
          - {key: hop-signaling-ks, path: hop-signaling-ks}
          - {key: hop-turn-ks, path: hop-turn-ks}
          - {key: keys-at-rest, path: keys-at-rest}
      - name: tls
        secret:
          secretName: actrix-mesh-secrets
          defaultMode: 288
          items:
          - {key: ca.crt, path: ca.crt}
          - {key: ks.crt, path: tls.crt}
          - {key: ks.key, path: tls.key}
      topologySpreadConstraints:
      - topologyKey: kubernetes.io/hostname
        maxSkew: 1
        whenUnsatisfiable: ScheduleAnyway
        labelSelector:
          matchLabels: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: ks}
      - topologyKey: topology.kubernetes.io/zone
        maxSkew: 1
        whenUnsatisfiable: ScheduleAnyway
        labelSelector:
          matchLabels: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: ks}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: actrix-mesh-ks
  labels: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: ks,
    app.kubernetes.io/version: 0.1.0, app.kubernetes.io/managed-by: Helm}
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: ks}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: actrix-mesh-ais
  labels: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: ais,
    app.kubernetes.io/version: 0.1.0, app.kubernetes.io/managed-by: Helm}
spec:
  replicas: 2
  minReadySeconds: 35
  strategy:
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
  selector:
    matchLabels: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: ais}
  template:
    metadata:
      labels: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: ais}
    spec:
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 20
      containers:
      - name: ais
        image: actrix-mesh:0.1.0
        imagePullPolicy: IfNotPresent
        args: [serve, ais]
        securityContext:
          allowPrivilegeEscalation: false
          readOnlyRootFilesystem: true
          capabilities:
            drop: [ALL]
        resources:
          limits: {memory: 512Mi}
          requests: {cpu: 100m, memory: 64Mi}
        env:
        - name: POD_IP
          valueFrom:
            fieldRef: {fieldPath: status.podIP}
        - name: POSTGRES_PASSWORD
          valueFrom:
            secretKeyRef: {name: actrix-mesh-secrets, key: postgres-password}
        - {name: ACTRIX_STORE_URL, value: 'postgres://actrix:$(POSTGRES_PASSWORD)@actrix-mesh-postgres:5432/actrix'}
        - name: REDIS_PASSWORD
          valueFrom:
            secretKeyRef: {name: actrix-mesh-secrets, key: redis-password}
        - {name: ACTRIX_CACHE_URL, value: 'redis://:$(REDIS_PASSWORD)@actrix-mesh-redis:6379'}
        - {name: ACTRIX_AIS_FIRST_REALM, value: 'true'}
        - {name: ACTRIX_AIS_LISTEN, value: '0.0.0.0:50052'}
        - {name: ACTRIX_HOPS_TLS_DIR, value: /etc/actrix/tls}
        - {name: ACTRIX_KS_ADDRESS, value: 'actrix-mesh-ks:50051'}
        - {name: ACTRIX_OPS_LISTEN, value: '0.0.0.0:9090'}
        - {name: ACTRIX_SECRETS_DIR, value: /etc/actrix/secrets}
        - {name: ACTRIX_SHUTDOWN_DEADLINE, value: 15s}
        - {name: ACTRIX_SHUTDOWN_DELAY, value: 5s}
        volumeMounts:
        - {name: secrets, mountPath: /etc/actrix/secrets, readOnly: true}
        - {name: tls, mountPath: /etc/actrix/tls/ais, readOnly: true}
        ports:
        - {name: ops, containerPort: 9090}
        - {name: grpc, containerPort: 50052}
        readinessProbe:
          httpGet: {path: /readyz, port: ops}
          periodSeconds: 2
          timeoutSeconds: 2
        livenessProbe:
          httpGet: {path: /healthz, port: ops}
          periodSeconds: 10
          timeoutSeconds: 5
      volumes:
      - name: secrets
        secret:
          secretName: actrix-mesh-secrets
          defaultMode: 288
          items:
          - {key: cache-ais, path: cache-ais}
          - {key: hop-ais-ks, path: hop-ais-ks}
          - {key: hop-console-ais, path: hop-console-ais}
          - {key: hop-operator-ais, path: hop-operator-ais}
          - {key: hop-signaling-ais, path: hop-signaling-ais}
          - {key: hop-turn-ais, path: hop-turn-ais}
          - {key: realm-1, path: realm-1}
          - {key: turn, path: turn}
      - name: tls
        secret:
          secretName: actrix-mesh-secrets
          defaultMode: 288
          items:
          - {key: ca.crt, path: ca.crt}
          - {key: ais.crt, path: tls.crt}
          - {key: ais.key, path: tls.key}
      topologySpreadConstraints:
      - topologyKey: kubernetes.io/hostname
        maxSkew: 1
        whenUnsatisfiable: ScheduleAnyway
        labelSelector:
          matchLabels: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: ais}
      - topologyKey: topology.kubernetes.io/zone
        maxSkew: 1
        whenUnsatisfiable: ScheduleAnyway
        labelSelector:
          matchLabels: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: ais}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: actrix-mesh-ais
  labels: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: ais,
    app.kubernetes.io/version: 0.1.0, app.kubernetes.io/managed-by: Helm}
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: ais}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: actrix-mesh-signaling
  labels: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: signaling,
    app.kubernetes.io/version: 0.1.0, app.kubernetes.io/managed-by: Helm}
spec:
  replicas: 2
  strategy:
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
  selector:
    matchLabels: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: signaling}
  template:
    metadata:
      labels: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: signaling}
    spec:
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 50
      containers:
      - name: signaling
        image: actrix-mesh:0.1.0
        imagePullPolicy: IfNotPresent
        args: [serve, signaling]
        securityContext:
          allowPrivilegeEscalation: false
          readOnlyRootFilesystem: true
          capabilities:
            drop: [ALL]
        resources:
          limits: {memory: 2Gi}
          requests: {cpu: 200m, memory: 128Mi}
        env:
        - name: POD_IP
          valueFrom:
            fieldRef: {fieldPath: status.podIP}
        - name: REDIS_PASSWORD
          valueFrom:
            secretKeyRef: {name: actrix-mesh-secrets, key: redis-password}
        - {name: ACTRIX_CACHE_URL, value: 'redis://:$(REDIS_PASSWORD)@actrix-mesh-redis:6379'}
        - {name: ACTRIX_AIS_ADDRESS, value: 'actrix-mesh-ais:50052'}
        - {name: ACTRIX_HOPS_TLS_DIR, value: /etc/actrix/tls}
        - {name: ACTRIX_KS_ADDRESS, value: 'actrix-mesh-ks:50051'}
        - {name: ACTRIX_OPS_LISTEN, value: '0.0.0.0:9090'}
        - {name: ACTRIX_SECRETS_DIR, value: /etc/actrix/secrets}
        - {name: ACTRIX_SHUTDOWN_DEADLINE, value: 45s}
        - {name: ACTRIX_SHUTDOWN_DELAY, value: 5s}
        - {name: ACTRIX_SIGNALING_ADDRESS, value: 'actrix-mesh-signaling:50053'}
        - {name: ACTRIX_SIGNALING_ADVERTISE, value: $(POD_IP)}
        - {name: ACTRIX_SIGNALING_GRPC_LISTEN, value: '0.0.0.0:50053'}
        - {name: ACTRIX_SIGNALING_LISTEN, value: '0.0.0.0:8080'}
        volumeMounts:
        - {name: secrets, mountPath: /etc/actrix/secrets, readOnly: true}
        - {name: tls, mountPath: /etc/actrix/tls/signaling, readOnly: true}
        ports:
        - {name: ops, containerPort: 9090}
        - {name: grpc, containerPort: 50053}
        - {name: public, containerPort: 8080}
        readinessProbe:
          httpGet: {path: /readyz, port: ops}
          periodSeconds: 2
          timeoutSeconds: 2
        livenessProbe:
          httpGet: {path: /healthz, port: ops}
          periodSeconds: 10
          timeoutSeconds: 5
      volumes:
      - name: secrets
        secret:
          secretName: actrix-mesh-secrets
          defaultMode: 288
          items:
          - {key: cache-signaling, path: cache-signaling}
          - {key: hop-console-signaling, path: hop-console-signaling}
          - {key: hop-operator-signaling, path: hop-operator-signaling}
          - {key: hop-signaling-ais, path: hop-signaling-ais}
          - {key: hop-signaling-ks, path: hop-signaling-ks}
          - {key: hop-signaling-signaling, path: hop-signaling-signaling}
      - name: tls
        secret:
          secretName: actrix-mesh-secrets
          defaultMode: 288
          items:
          - {key: ca.crt, path: ca.crt}
          - {key: signaling.crt, path: tls.crt}
          - {key: signaling.key, path: tls.key}
      topologySpreadConstraints:
      - topologyKey: kubernetes.io/hostname
        maxSkew: 1
        whenUnsatisfiable: ScheduleAnyway
        labelSelector:
          matchLabels: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: signaling}
      - topologyKey: topology.kubernetes.io/zone
        maxSkew: 1
        whenUnsatisfiable: ScheduleAnyway
        labelSelector:
          matchLabels: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: signaling}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: actrix-mesh-signaling
  labels: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: signaling,
    app.kubernetes.io/version: 0.1.0, app.kubernetes.io/managed-by: Helm}
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: signaling}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: actrix-mesh-turn
  labels: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: turn,
    app.kubernetes.io/version: 0.1.0, app.kubernetes.io/managed-by: Helm}
spec:
  replicas: 1
  strategy:
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
  selector:
    matchLabels: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: turn}
  template:
    metadata:
      labels: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: turn}
    spec:
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 305
      containers:
      - name: turn
        image: actrix-mesh:0.1.0
        imagePullPolicy: IfNotPresent
        args: [serve, turn]
        securityContext:
          allowPrivilegeEscalation: false
          readOnlyRootFilesystem: true
          capabilities:
            drop: [ALL]
        resources:
          limits: {memory: 1Gi}
          requests: {cpu: 200m, memory: 64Mi}
        env:
        - name: POD_IP
          valueFrom:
            fieldRef: {fieldPath: status.podIP}
        - name: REDIS_PASSWORD
          valueFrom:
            secretKeyRef: {name: actrix-mesh-secrets, key: redis-password}
        - {name: ACTRIX_CACHE_URL, value: 'redis://:$(REDIS_PASSWORD)@actrix-mesh-redis:6379'}
        - {name: ACTRIX_AIS_ADDRESS, value: 'actrix-mesh-ais:50052'}
        - {name: ACTRIX_HOPS_TLS_DIR, value: /etc/actrix/tls}
        - {name: ACTRIX_KS_ADDRESS, value: 'actrix-mesh-ks:50051'}
        - {name: ACTRIX_OPS_LISTEN, value: '0.0.0.0:9090'}
        - {name: ACTRIX_SECRETS_DIR, value: /etc/actrix/secrets}
        - {name: ACTRIX_SHUTDOWN_DEADLINE, value: 300s}
        - {name: ACTRIX_SHUTDOWN_DELAY, value: 5s}
        - {name: ACTRIX_TURN_ADVERTISE, value: $(POD_IP)}
        - {name: ACTRIX_TURN_GRPC_LISTEN, value: '0.0.0.0:50054'}
        - {name: ACTRIX_TURN_LISTEN, value: '0.0.0.0:3478'}
        - {name: ACTRIX_TURN_PORTS, value: 49152-65535}
        volumeMounts:
        - {name: secrets, mountPath: /etc/actrix/secrets, readOnly: true}
        - {name: tls, mountPath: /etc/actrix/tls/turn, readOnly: true}
        ports:
        - {name: ops, containerPort: 9090}
        - {name: grpc, containerPort: 50054}
        - {name: turn-udp, containerPort: 3478, protocol: UDP}
        - {name: turn-tcp, containerPort: 3478}
        readinessProbe:
          httpGet: {path: /readyz, port: ops}
          periodSeconds: 2
          timeoutSeconds: 2
        livenessProbe:
          httpGet: {path: /healthz, port: ops}
          periodSeconds: 10
          timeoutSeconds: 5
      volumes:
      - name: secrets
        secret:
          secretName: actrix-mesh-secrets
          defaultMode: 288
          items:
          - {key: cache-turn, path: cache-turn}
          - {key: hop-console-turn, path: hop-console-turn}
          - {key: hop-operator-turn, path: hop-operator-turn}
          - {key: hop-turn-ais, path: hop-turn-ais}
          - {key: hop-turn-ks, path: hop-turn-ks}
          - {key: turn, path: turn}
      - name: tls
        secret:
          secretName: actrix-mesh-secrets
          defaultMode: 288
          items:
          - {key: ca.crt, path: ca.crt}
          - {key: turn.crt, path: tls.crt}
          - {key: turn.key, path: tls.key}
      topologySpreadConstraints:
      - topologyKey: kubernetes.io/hostname
        maxSkew: 1
        whenUnsatisfiable: ScheduleAnyway
        labelSelector:
          matchLabels: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: turn}
      - topologyKey: topology.kubernetes.io/zone
        maxSkew: 1
        whenUnsatisfiable: ScheduleAnyway
        labelSelector:
          matchLabels: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: turn}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: actrix-mesh-turn
  labels: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: turn,
    app.kubernetes.io/version: 0.1.0, app.kubernetes.io/managed-by: Helm}
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: turn}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: actrix-mesh-operator
  labels: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: operator,
    app.kubernetes.io/version: 0.1.0, app.kubernetes.io/managed-by: Helm}
spec:
  replicas: 1
  strategy:
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
  selector:
    matchLabels: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: operator}
  template:
    metadata:
      labels: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: operator}
    spec:
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 7
      containers:
      - name: operator
        image: actrix-mesh:0.1.0
        imagePullPolicy: IfNotPresent
        args: [idle]
        securityContext:
          allowPrivilegeEscalation: false
          readOnlyRootFilesystem: true
          capabilities:
            drop: [ALL]
        resources:
          limits: {memory: 256Mi}
          requests: {cpu: 5m, memory: 16Mi}
        env:
        - name: POD_IP
          valueFrom:
            fieldRef: {fieldPath: status.podIP}
        - {name: ACTRIX_AIS_ADDRESS, value: 'actrix-mesh-ais:50052'}
        - {name: ACTRIX_HOPS_TLS_DIR, value: /etc/actrix/tls}
        - {name: ACTRIX_KS_ADDRESS, value: 'actrix-mesh-ks:50051'}
        - {name: ACTRIX_PUBLIC_SIGNALING_URL, value: 'ws://actrix-mesh:8080/signaling/ws'}
        - {name: ACTRIX_PUBLIC_TURN_URL, value: 'turn:actrix-mesh-turn:3478'}
        - {name: ACTRIX_SECRETS_DIR, value: /etc/actrix/secrets}
        - {name: ACTRIX_SIGNALING_ADDRESS, value: 'actrix-mesh-signaling:50053'}
        - {name: ACTRIX_STATUS_AIS, value: 'actrix-mesh-all-ais:50052'}
        - {name: ACTRIX_STATUS_KS, value: 'actrix-mesh-all-ks:50051'}
        - {name: ACTRIX_STATUS_SIGNALING, value: 'actrix-mesh-all-signaling:50053'}
        - {name: ACTRIX_STATUS_TURN, value: 'actrix-mesh-all-turn:50054'}
        - {name: ACTRIX_TURN_ADDRESS, value: 'actrix-mesh-turn:50054'}
        volumeMounts:
        - {name: secrets, mountPath: /etc/actrix/secrets, readOnly: true}
        - {name: tls, mountPath: /etc/actrix/tls/operator, readOnly: true}
      volumes:
      - name: secrets
        secret:
          secretName: actrix-mesh-secrets
          defaultMode: 288
          items:
          - {key: console, path: console}
          - {key: hop-operator-ais, path: hop-operator-ais}
          - {key: hop-operator-ks, path: hop-operator-ks}
          - {key: hop-operator-signaling, path: hop-operator-signaling}
          - {key: hop-operator-turn, path: hop-operator-turn}
          - {key: realm-1, path: realm-1}
      - name: tls
        secret:
          secretName: actrix-mesh-secrets
          defaultMode: 288
          items:
          - {key: ca.crt, path: ca.crt}
          - {key: operator.crt, path: tls.crt}
          - {key: operator.key, path: tls.key}
      topologySpreadConstraints:
      - topologyKey: kubernetes.io/hostname
        maxSkew: 1
        whenUnsatisfiable: ScheduleAnyway
        labelSelector:
          matchLabels: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: operator}
      - topologyKey: topology.kubernetes.io/zone
        maxSkew: 1
        whenUnsatisfiable: ScheduleAnyway
        labelSelector:
          matchLabels: {app.kubernetes.io/name: actrix-mesh, app.kubernetes.io/instance: actrix-mesh, app.kubernetes.io/component: operator}
