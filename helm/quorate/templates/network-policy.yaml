{{- if .Values.networkPolicy.enabled -}}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "quorate.metadata" (list . "ingress") | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "quorate.selector" . | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    - ports: [{port: 7400, protocol: TCP}]
      from:
        - podSelector:
            matchLabels:
              {{- include "quorate.selector" . | nindent 14 }}
        {{- range .Values.networkPolicy.clients }}
        - {{ toJson . }}
        {{- end }}
    - ports: [{port: 7401, protocol: TCP}]
      from:
        - podSelector:
            {{- include "quorate.members" . | nindent 12 }}
        {{- if include "quorate.changeable" . }}
        - podSelector:
            matchLabels:
              {{- include "quorate.componentSelector" (list . "coordinator") | nindent 14 }}
        {{- end }}
    {{- with .Values.networkPolicy.scrapers }}
    - ports: [{port: 9400, protocol: TCP}]
      from: {{ toJson . }}
    {{- end }}
---
# The egress of the coordinator and the rollout stays open: no selector names the API server on every cluster.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "quorate.metadata" (list . "egress") | nindent 2 }}
spec:
  podSelector:
    {{- include "quorate.members" . | nindent 4 }}
  policyTypes: [Egress]
  egress:
    - ports: [{port: 7400, protocol: TCP}, {port: 7401, protocol: TCP}]
      to:
        - podSelector:
            matchLabels:
              {{- include "quorate.selector" . | nindent 14 }}
    - ports: [{port: 53, protocol: UDP}, {port: 53, protocol: TCP}]
    # A policy sees the port behind a Service, and OpenShift's DNS pods listen on this one.
    - ports: [{port: 5353, protocol: UDP}, {port: 5353, protocol: TCP}]
      to: [{namespaceSelector: {matchLabels: {kubernetes.io/metadata.name: openshift-dns}}}]
    {{- range include "quorate.otlpPorts" . | splitList " " | compact }}
    - ports: [{port: {{ . }}, protocol: TCP}]
    {{- end }}
    {{- range .Values.networkPolicy.egress }}
    - {{ toJson . }}
    {{- end }}
{{- end }}
