{{- if .Values.redis.enabled }}
{{- $name := printf "%s-redis" (include "coopzoom.fullname" .) }}
apiVersion: v1
kind: Service
metadata:
  name: {{ $name }}
  labels: {{- include "coopzoom.labels" (list . "redis") | nindent 4 }}
spec:
  selector: {{- include "coopzoom.selector" (list . "redis") | nindent 4 }}
  ports:
    - {name: redis, port: 6379, targetPort: redis}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: {{ $name }}
  labels: {{- include "coopzoom.labels" (list . "redis") | nindent 4 }}
spec:
  serviceName: {{ $name }}
  replicas: 1
  selector:
    matchLabels: {{- include "coopzoom.selector" (list . "redis") | nindent 6 }}
  template:
    metadata:
      {{- /* No version label, so that a new release of the node does not restart Redis. */}}
      labels: {{- include "coopzoom.selector" (list . "redis") | nindent 8 }}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext: {{ toJson .Values.podSecurityContext }}
      {{- with .Values.imagePullSecrets }}
      imagePullSecrets: {{ toJson . }}
      {{- end }}
      containers:
        - name: redis
          image: {{ quote .Values.redis.image }}
          command: [redis-server]
          args: [--dir, /data, --appendonly, "yes", --save, "",
                 --appendfsync, {{ dig "node" "redis_fsync" "everysec" .Values.config | quote }},
                 --maxmemory, {{ quote .Values.redis.maxmemory }}, --maxmemory-policy, noeviction,
                 --requirepass, "$(REDISCLI_AUTH)"]
          env: {{- include "coopzoom.secretEnv" (list . "REDISCLI_AUTH" "redis-password") | nindent 12 }}
          ports:
            - {name: redis, containerPort: 6379}
          {{- /* Ready while it loads its file too: a node that hears "loading" waits for as long as that takes. */}}
          readinessProbe:
            tcpSocket: {port: redis}
            periodSeconds: 2
          livenessProbe:
            exec:
              command: [sh, -c, "redis-cli ping | grep -qE 'PONG|LOADING'"]
            timeoutSeconds: 5
            failureThreshold: 6
          resources: {{ toJson .Values.redis.resources }}
          securityContext: {{- include "coopzoom.containerSecurity" . | nindent 12 }}
          volumeMounts:
            - {name: data, mountPath: /data}
  volumeClaimTemplates:
    - apiVersion: v1
      kind: PersistentVolumeClaim
      metadata: {name: data}
      spec:
        accessModes: [ReadWriteOnce]
        {{- with .Values.redis.storageClass }}
        storageClassName: {{ quote . }}
        {{- end }}
        resources:
          requests: {storage: {{ quote .Values.redis.storage }}}
{{- end }}
