apiVersion: v1
kind: Service
metadata:
  name: {{ include "coopzoom.fullname" . }}
  labels: {{- include "coopzoom.labels" (list . "node") | nindent 4 }}
spec:
  {{- if .Values.ipv6 }}
  ipFamilyPolicy: PreferDualStack
  {{- end }}
  selector: {{- include "coopzoom.selector" (list . "node") | nindent 4 }}
  ports:
    - {name: http, port: {{ int .Values.service.port }}, targetPort: http}
