{{- include "coopzoom.check" . -}}
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "coopzoom.fullname" . }}
  labels: {{- include "coopzoom.labels" (list . "node") | nindent 4 }}
data:
  {{- /* Quoted, as a YAML block cannot hold every character. */}}
  node.toml: {{ include "coopzoom.config" . | quote }}
  {{- with .Values.privateCA }}
  ca.pem: {{ quote . }}
  {{- end }}
