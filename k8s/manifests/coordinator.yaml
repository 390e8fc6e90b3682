# Written by k8s/generate.sh.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: quorate-coordinator
  namespace: "quorate"
  labels:
    app.kubernetes.io/name: quorate
    app.kubernetes.io/instance: "quorate"
    app.kubernetes.io/version: "0.1.0"
spec:
  # No decision waits for the coordinator, and two would each run every trial.
  replicas: 1
  strategy: {type: Recreate}
  selector:
    matchLabels:
      app.kubernetes.io/name: quorate
      app.kubernetes.io/instance: "quorate"
      app.kubernetes.io/component: coordinator
  template:
    metadata:
      labels:
        app.kubernetes.io/name: quorate
        app.kubernetes.io/instance: "quorate"
        app.kubernetes.io/component: coordinator
      annotations:
        quorate.dev/settings: "021a60cfb105d5ea"
    spec:
      serviceAccountName: quorate-coordinator
      automountServiceAccountToken: true
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
        fsGroup: 65532
        runAsGroup: 65532
        runAsUser: 65532
      containers:
        - name: coordinator
          args: [kubernetes, coordinator]
          ports:
            - {name: grpc, containerPort: 7400, protocol: TCP}
            - {name: enrolment, containerPort: 7401, protocol: TCP}
            - {name: metrics, containerPort: 9400, protocol: TCP}
          image: "quorate:0.1.0"
          imagePullPolicy: IfNotPresent
          terminationMessagePolicy: FallbackToLogsOnError
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          resources: {"requests":{"cpu":"50m","memory":"64Mi"}}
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
      volumes:
        - {name: config, configMap: {name: quorate-config}}
---
apiVersion: v1
kind: Service
metadata:
  name: quorate-coordinator
  namespace: "quorate"
  labels:
    app.kubernetes.io/name: quorate
    app.kubernetes.io/instance: "quorate"
    app.kubernetes.io/version: "0.1.0"
spec:
  selector:
    app.kubernetes.io/name: quorate
    app.kubernetes.io/instance: "quorate"
    app.kubernetes.io/component: coordinator
  ports:
    - {name: grpc, port: 7400, protocol: TCP}
    - {name: enrolment, port: 7401, protocol: TCP}
    - {name: metrics, port: 9400, protocol: TCP}
