# Written by k8s/generate.sh.
apiVersion: v1
kind: Service
metadata:
  name: quorate-relayer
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
    app.kubernetes.io/component: relayer
  ports:
    - {name: grpc, port: 7400, protocol: TCP}
    - {name: metrics, port: 9400, protocol: TCP}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: quorate-relayer
  namespace: "quorate"
  labels:
    app.kubernetes.io/name: quorate
    app.kubernetes.io/instance: "quorate"
    app.kubernetes.io/version: "0.1.0"
  annotations:
    quorate.dev/revision: "dfcccc85d49a2bbc"
    quorate.dev/rollout: "true"
spec:
  # The coordinator sets the replicas, from the plan.
  serviceName: quorate-relayer
  podManagementPolicy: Parallel
  updateStrategy: {"type":"OnDelete"}
  selector:
    matchLabels:
      app.kubernetes.io/name: quorate
      app.kubernetes.io/instance: "quorate"
      app.kubernetes.io/component: relayer
  template:
    metadata:
      labels:
        app.kubernetes.io/name: quorate
        app.kubernetes.io/instance: "quorate"
        app.kubernetes.io/component: relayer
      annotations:
        quorate.dev/settings: "021a60cfb105d5ea"
    spec:
      serviceAccountName: quorate-relayer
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
              app.kubernetes.io/component: relayer
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: quorate
              app.kubernetes.io/instance: "quorate"
              app.kubernetes.io/component: relayer
      containers:
        - name: relayer
          args: [kubernetes, member, relayer, --keys, /run/quorate]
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
          resources: {"requests":{"cpu":"5m","memory":"64Mi"}}
          env:
            - {name: POD_NAME, valueFrom: {fieldRef: {fieldPath: metadata.name}}}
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
            - {name: keys, mountPath: /run/quorate}
      volumes:
        # The pod does not start until the coordinator has published ca.pem.
        - name: config
          projected:
            sources:
              - configMap: {name: quorate-config}
              - configMap: {name: quorate-authority, items: [{key: ca.pem, path: ca.pem}]}
              - serviceAccountToken: {path: token, audience: quorate-enrolment, expirationSeconds: 3600}
        - {name: store, emptyDir: {}}
        - {name: keys, emptyDir: {medium: Memory}}
