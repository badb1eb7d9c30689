{{- $name := include "coopzoom.fullname" . -}}
{{- $keys := include "coopzoom.keys" . | fromJson -}}
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ $name }}
  labels: {{- include "coopzoom.labels" (list . "node") | nindent 4 }}
spec:
  {{- if not .Values.autoscaling.enabled }}
  replicas: {{ int .Values.replicas }}
  {{- end }}
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  selector:
    matchLabels: {{- include "coopzoom.selector" (list . "node") | nindent 6 }}
  template:
    metadata:
      labels: {{- include "coopzoom.labels" (list . "node") | nindent 8 }}
      annotations:
        checksum/config: {{ print (include "coopzoom.config" .) (.Values.privateCA | default "") | sha256sum | quote }}
        {{- /* Of the values, as the rendered Secret has random parts until it is installed. */}}
        checksum/secrets: {{ list .Values.secrets .Values.redis.url | toJson | sha256sum | quote }}
        {{- with .Values.podAnnotations }}{{ toYaml . | nindent 8 }}{{ end }}
    spec:
      {{- /* After the drain, a node gives its requests up to 10 s and then writes to Redis. */}}
      terminationGracePeriodSeconds: {{ add 30 (.Values.config.node.drain_s | default 0 | ceil) }}
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext: {{ toJson .Values.podSecurityContext }}
      {{- range $key, $value := pick .Values "imagePullSecrets" "nodeSelector" "tolerations" "affinity" }}
      {{- if $value }}
      {{ $key }}: {{ toJson $value }}
      {{- end }}
      {{- end }}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {{- include "coopzoom.selector" (list . "node") | nindent 14 }}
      containers:
        - name: node
          image: {{ printf "%s:%s" .Values.image.repository (.Values.image.tag | default .Chart.AppVersion) | quote }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          args: [serve, /etc/coopzoom/node.toml]
          env:
            {{- include "coopzoom.keyEnv" (list . "COOPZOOM_APP_KEY" "app-key" $keys) | nindent 12 }}
            {{- include "coopzoom.keyEnv" (list . "COOPZOOM_ADMIN_KEY" "admin-key" $keys) | nindent 12 }}
            {{- if .Values.redis.enabled }}
            {{- include "coopzoom.secretEnv" (list . "REDIS_PASSWORD" "redis-password") | nindent 12 }}
            - name: COOPZOOM_REDIS
              value: redis://:$(REDIS_PASSWORD)@{{ $name }}-redis:6379/0
            {{- else }}
            {{- include "coopzoom.secretEnv" (list . "COOPZOOM_REDIS" "redis-url") | nindent 12 }}
            {{- end }}
            {{- range $index, $peer := .Values.config.peers }}
            {{- include "coopzoom.keyEnv" (list $ (print "COOPZOOM_PEER_SECRET_" $index) (print "peer-" $peer.name) $keys) | nindent 12 }}
            {{- end }}
            {{- if .Values.privateCA }}
            {{- /* OpenSSL still reads the image's folder of public authorities too. */}}
            - {name: SSL_CERT_FILE, value: /etc/coopzoom/ca.pem}
            {{- end }}
          ports:
            - {name: http, containerPort: 8001}
          {{- /* The port opens once the log is replayed. Neither probe fails for Redis, as the node then serves degraded. */}}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 150
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 2
            timeoutSeconds: 2
          resources: {{ toJson .Values.resources }}
          securityContext: {{- include "coopzoom.containerSecurity" . | nindent 12 }}
          volumeMounts:
            - {name: config, mountPath: /etc/coopzoom, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: config
          configMap: {name: {{ $name }}}
        - name: tmp
          emptyDir: {sizeLimit: 256Mi}
