{{- if not .Values.secrets.existingSecret }}
{{- $kept := include "coopzoom.keptSecret" . | fromJson }}
apiVersion: v1
kind: Secret
metadata:
  name: {{ include "coopzoom.fullname" . }}
  labels: {{- include "coopzoom.labels" (list . "node") | nindent 4 }}
data:
  {{- range $name, $value := include "coopzoom.keys" . | fromJson }}
  {{- if and (not $value) (hasPrefix "peer-" $name) }}
    {{- fail (printf "set secrets.peers.%s to the secret agreed with that peer" (trimPrefix "peer-" $name)) }}
  {{- end }}
  {{ $name }}: {{ $value | default (randAlphaNum 32) | b64enc | quote }}
  {{- end }}
  {{- if .Values.redis.enabled }}
  redis-password: {{ coalesce (get $kept "redis-password") (randAlphaNum 32) | b64enc | quote }}
  {{- else }}
  redis-url: {{ coalesce .Values.redis.url (get $kept "redis-url") | required "with redis.enabled=false, set redis.url or secrets.existingSecret" | b64enc | quote }}
  {{- end }}
{{- end }}
