# A Deployment whose pods share a job and 16 shards through Lease objects. Its program is
# main.go, and docs/kubernetes.md says how to make the image and the Secret. Settings
# that have no comment here have one in vigil.yaml.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: worker
---
# The store needs each of these verbs, and no more. They cannot be limited to some names, since
# each session has a random one. So they reach every Lease of the namespace, also other programs'.
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: worker
rules:
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    verbs: [get, list, create, update, delete]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: worker
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: worker}
subjects:
  - {kind: ServiceAccount, name: worker}
---
apiVersion: v1
kind: Service
metadata:
  name: worker
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app: worker
  ports:
    - {name: udp-vigil, port: 7946, protocol: UDP}
    - {name: tcp-vigil, port: 7946, protocol: TCP}
---
# There are no voters to lose, so the pods need no stable names, and any number will do.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: worker
spec:
  replicas: 3
  selector:
    matchLabels:
      app: worker
  template:
    metadata:
      labels:
        app: worker
    spec:
      serviceAccountName: worker
      # At SIGTERM, Close waits up to Drain (15 s) for the work, and up to TTL/2 (5 s) for the store.
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app: worker
      containers:
        - name: worker
          image: example.invalid/worker:1 # replace with your own
          args:
            - -id=$(POD_NAME)
            - -listen=$(POD_IP):7946 # with IPv6, [$(POD_IP)]:7946
            - -seed=worker:7946
            - -status=$(POD_IP):8080
            - -key-file=/run/vigil/vigil.key # whoever can join can claim that a holder has exited
          env:
            - name: POD_NAME
              valueFrom:
                fieldRef: {fieldPath: metadata.name}
            - name: POD_IP
              valueFrom:
                fieldRef: {fieldPath: status.podIP}
          ports:
            - {name: udp-vigil, containerPort: 7946, protocol: UDP}
            - {name: tcp-vigil, containerPort: 7946, protocol: TCP}
            - {name: status, containerPort: 8080, protocol: TCP}
          readinessProbe:
            httpGet: {path: /health, port: 8080}
            periodSeconds: 5
          resources:
            requests: {cpu: 50m, memory: 64Mi}
            limits: {memory: 256Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - {name: keys, mountPath: /run/vigil, readOnly: true}
      volumes:
        - name: keys
          secret:
            secretName: vigil-keys
            defaultMode: 288 # 0440
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: worker
spec:
  podSelector:
    matchLabels:
      app: worker
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels:
              app: worker
      ports:
        - {port: 7946, protocol: UDP}
        - {port: 7946, protocol: TCP}
