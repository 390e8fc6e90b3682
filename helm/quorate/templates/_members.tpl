{{/* One role's Service and StatefulSet. Takes (list $ ROLE). */}}
{{- define "quorate.role" -}}
{{- $root := first . }}
{{- $role := last . }}
{{- $name := $root.Release.Name }}
{{- $values := get $root.Values $role -}}
apiVersion: v1
kind: Service
metadata:
  {{- include "quorate.metadata" . | nindent 2 }}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    {{- include "quorate.componentSelector" . | nindent 4 }}
  ports:
    - {name: grpc, port: 7400, protocol: TCP}
    - {name: metrics, port: 9400, protocol: TCP}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  {{- include "quorate.metadata" . | nindent 2 }}
spec:
  {{- if eq $role "relayer" }}
  # The coordinator sets the replicas, from the plan.
  {{- else }}
  replicas: {{ include "quorate.pods" . }}
  {{- end }}
  serviceName: {{ $name }}-{{ $role }}
  podManagementPolicy: Parallel
  updateStrategy: {{ $values.updateStrategy | default (dict "type" "RollingUpdate") | toJson }}
  selector:
    matchLabels:
      {{- include "quorate.componentSelector" . | nindent 6 }}
  template:
    metadata:
      {{- include "quorate.podMetadata" . | nindent 6 }}
    spec:
      serviceAccountName: {{ $name }}-{{ $role }}
      automountServiceAccountToken: false
      {{- include "quorate.podSpec" . | nindent 6 }}
      topologySpreadConstraints:
        {{- range list "kubernetes.io/hostname" "topology.kubernetes.io/zone" }}
        - topologyKey: {{ . }}
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              {{- include "quorate.componentSelector" $ | nindent 14 }}
        {{- end }}
      containers:
        - name: {{ $role }}
          args: [kubernetes, member, {{ $role }}, --keys, {{ ternary "/var/lib/quorate" "/run/quorate" (eq $role "quorum") }}]
          ports:
            - {name: grpc, containerPort: 7400, protocol: TCP}
            - {name: metrics, containerPort: 9400, protocol: TCP}
          {{- include "quorate.service" . | nindent 10 }}
          volumeMounts:
            - {name: config, mountPath: /etc/quorate, readOnly: true}
            - {name: store, mountPath: /var/lib/quorate}
            {{- if ne $role "quorum" }}
            - {name: keys, mountPath: /run/quorate}
            {{- end }}
      volumes:
        # The pod does not start until the coordinator has published ca.pem.
        - name: config
          projected:
            sources:
              - configMap: {name: {{ $name }}-config}
              - configMap: {name: {{ $name }}-authority, items: [{key: ca.pem, path: ca.pem}]}
              - serviceAccountToken: {path: token, audience: quorate-enrolment, expirationSeconds: 3600}
  {{- if ne $role "quorum" }}
        - {name: store, emptyDir: {}}
        - {name: keys, emptyDir: {medium: Memory}}
  {{- else }}
  volumeClaimTemplates:
    - metadata:
        name: store
        # The API server lets nothing here change, which guards the quorum where Helm's checks do not run.
        annotations:
          quorate.dev/identity: {{ include "quorate.identity" $root }}
      spec:
        accessModes: [ReadWriteOnce]
        resources: {requests: {storage: {{ quote $values.storage.size }}}}
        {{- with $values.storage.className }}
        storageClassName: {{ quote . }}
        {{- end }}
  {{- end }}
{{- end }}
