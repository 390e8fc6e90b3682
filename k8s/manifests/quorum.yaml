# Written by k8s/generate.sh.
apiVersion: v1
kind: Service
metadata:
  name: quorate-quorum
  namespace: "quorate"
  labels:
    app.kubernetes.io/name: quorate
    app.kubernetes.io/instance: "quorate"
    app.kubernetes.io/version: "0.1.0"
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: quorate
    app.kubernetes.io/instance: "quorate"
    app.kubernetes.io/component: quorum
  ports:
    - {name: grpc, port: 7400, protocol: TCP}
    - {name: metrics, port: 9400, protocol: TCP}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: quorate-quorum
  namespace: "quorate"
  labels:
    app.kubernetes.io/name: quorate
    app.kubernetes.io/instance: "quorate"
    app.kubernetes.io/version: "0.1.0"
  annotations:
    quorate.dev/revision: "dfcccc85d49a2bbc"
    quorate.dev/rollout: "true"
spec:
  replicas: 10
  serviceName: quorate-quorum
  podManagementPolicy: Parallel
  updateStrategy: {"type":"OnDelete"}
  selector:
    matchLabels:
      app.kubernetes.io/name: quorate
      app.kubernetes.io/instance: "quorate"
      app.kubernetes.io/component: quorum
  template:
    metadata:
      labels:
        app.kubernetes.io/name: quorate
        app.kubernetes.io/instance: "quorate"
        app.kubernetes.io/component: quorum
      annotations:
        quorate.dev/settings: "021a60cfb105d5ea"
    spec:
      serviceAccountName: quorate-quorum
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
        fsGroup: 65532
        runAsGroup: 65532
        runAsUser: 65532
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: quorate
              app.kubernetes.io/instance: "quorate"
              app.kubernetes.io/component: quorum
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: quorate
              app.kubernetes.io/instance: "quorate"
              app.kubernetes.io/component: quorum
      containers:
        - name: quorum
          args: [kubernetes, member, quorum, --keys, /var/lib/quorate]
          ports:
            - {name: grpc, containerPort: 7400, protocol: TCP}
            - {name: metrics, containerPort: 9400, protocol: TCP}
          image: "quorate:0.1.0"
          imagePullPolicy: IfNotPresent
          terminationMessagePolicy: FallbackToLogsOnError
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          resources: {"requests":{"cpu":"10m","memory":"48Mi"}}
          env:
            - {name: POD_NAME, valueFrom: {fieldRef: {fieldPath: metadata.name}}}
            - {name: QUORATE_RETAIN_BYTES, value: "268435456"}
          # A pod answers only once it has its keys, for which it may wait half an hour before it is restarted.
          startupProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 4
            timeoutSeconds: 5
            failureThreshold: 450
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            periodSeconds: 4
            timeoutSeconds: 5
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 24
            timeoutSeconds: 10
            failureThreshold: 4
          volumeMounts:
            - {name: config, mountPath: /etc/quorate, readOnly: true}
            - {name: store, mountPath: /var/lib/quorate}
      volumes:
        # The pod does not start until the coordinator has published ca.pem.
        - name: config
          projected:
            sources:
              - configMap: {name: quorate-config}
              - configMap: {name: quorate-authority, items: [{key: ca.pem, path: ca.pem}]}
              - serviceAccountToken: {path: token, audience: quorate-enrolment, expirationSeconds: 3600}
  volumeClaimTemplates:
    - metadata:
        name: store
        # The API server lets nothing here change, which guards the quorum where Helm's checks do not run.
        annotations:
          quorate.dev/identity: parties=16,tolerate=3,model=partial-sync,plan=tuned,quorum.all=false,trials.enabled=false,quorum.membersPerPod=1
      spec:
        accessModes: [ReadWriteOnce]
        resources: {requests: {storage: "1Gi"}}
