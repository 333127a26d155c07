# Three vigil agents, which elect a leader among themselves. docs/kubernetes.md says how to
# make the image and the Secret. The choices hold as well for a program that uses package cluster.
apiVersion: v1
kind: Service
metadata:
  name: vigil
spec:
  # The name resolves to every pod. An ordinary Service would hand a caller to any one, even to itself.
  clusterIP: None
  publishNotReadyAddresses: true # a pod is ready only after it has found the others
  selector:
    app: vigil
  # To change these later, use kubectl apply --server-side: a plain apply confuses ports with one number.
  ports:
    - {name: udp-vigil, port: 7946, protocol: UDP}
    - {name: tcp-vigil, port: 7946, protocol: TCP}
---
# When a majority is lost at once, the survivors wait for the old IDs, which only a StatefulSet
# brings back. It replaces a pod on an unreachable machine only once that pod has been deleted
# with --force, or its Node has been. With a Deployment, set VIGIL_MINORITY_AFTER and accept two
# leaders in a split that lasts so long, or use leases.yaml.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: vigil
spec:
  serviceName: vigil
  replicas: 3
  podManagementPolicy: Parallel # the first pod cannot become ready alone
  selector:
    matchLabels:
      app: vigil
  template:
    metadata:
      labels:
        app: vigil
    spec:
      terminationGracePeriodSeconds: 30 # must cover the drain, the leave and any preStop hook
      automountServiceAccountToken: false # vigil never calls the Kubernetes API
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001 # lets that user read the key
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints: # so that one machine does not take a majority with it
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app: vigil
      containers:
        - name: vigil
          image: example.invalid/vigil:1 # replace with your own
          args: [agent]
          # Variables, unlike flags, also reach vigil members and vigil doctor in kubectl exec.
          env:
            - name: POD_IP
              valueFrom:
                fieldRef: {fieldPath: status.podIP}
            - name: VIGIL_ID
              valueFrom:
                fieldRef: {fieldPath: metadata.name}
            - {name: VIGIL_LISTEN, value: ":7946"}
            # Members reach each other without DNS, and follow a pod to its new address.
            - {name: VIGIL_ADVERTISE, value: "$(POD_IP):7946"} # with IPv6, "[$(POD_IP)]:7946"
            - {name: VIGIL_SEEDS, value: "vigil:7946"}
            # A majority of the replicas. Every pod is a seed, so one that starts while it is cut off would lead alone.
            - {name: VIGIL_EXPECT, value: "2"}
            - {name: VIGIL_KEY_FILE, value: /run/vigil/vigil.key}
            - {name: VIGIL_STATUS, value: ":8080"}
          ports:
            - {name: udp-vigil, containerPort: 7946, protocol: UDP}
            - {name: tcp-vigil, containerPort: 7946, protocol: TCP}
            - {name: status, containerPort: 8080, protocol: TCP}
          # A rolling update goes on only when the last pod knows the leader. Do not use /health
          # for liveness: a restart mends no network, and all pods would be restarted together.
          readinessProbe:
            httpGet: {path: /health, port: 8080}
            periodSeconds: 5
            failureThreshold: 3 # outlasts a change of leader
          resources:
            requests: {cpu: 50m, memory: 64Mi}
            limits: {memory: 256Mi} # and none for CPU, which would throttle heartbeats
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
# A drain evicts one pod at a time, and so always leaves a majority.
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: vigil
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow # or a cluster with no leader would block every drain
  selector:
    matchLabels:
      app: vigil
---
# This shuts other pods out, also from the status page, which asks for no password. The kubelet's
# probes still pass. Add rules for whatever scrapes /metrics, and for your own ports. If egress is
# restricted too, allow port 7946 in both protocols, and DNS. Some network plugins ignore policies
# in silence, so keep the key, and do not set VIGIL_ALLOW_REMOVE.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: vigil
spec:
  podSelector:
    matchLabels:
      app: vigil
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels:
              app: vigil
      ports:
        - {port: 7946, protocol: UDP}
        - {port: 7946, protocol: TCP}
