{{/* What values.schema.json cannot say, or cannot say clearly. The node checks the rest of its config at start. */}}
{{- define "coopzoom.check" -}}
{{- $values := .Values -}}
{{- $name := include "coopzoom.fullname" . -}}
{{- /* A StatefulSet's name has 52 characters at most, "-redis" included. */ -}}
{{- if not (regexMatch "^[a-z][a-z0-9-]{0,45}$" $name) -}}
  {{- fail (printf "%q cannot name a Service: use a release name of up to 37 of a-z, 0-9 and -, starting with a letter" $name) -}}
{{- end -}}
{{- range $key, $instead := dict "listen" "service.port and ipv6" "redis" "redis.url" "data_dir" "redis.storage" "app_key" "secrets.appKey" "admin_key" "secrets.adminKey" -}}
  {{- if hasKey $values.config.node $key }}{{ fail (printf "config.node.%s is the chart's to set: use %s" $key $instead) }}{{ end -}}
{{- end -}}
{{- $algorithm := dig "learning" "algorithm" "dcza-plus" $values.config -}}
{{- $peers := list -}}
{{- range $values.config.peers -}}
  {{- if hasKey . "secret" }}{{ fail (printf "config.peers: a secret here would be in a ConfigMap: use secrets.peers.%s" .name) }}{{ end -}}
  {{- if has .name $peers }}{{ fail (printf "config.peers: %s is listed twice" .name) }}{{ end -}}
  {{- if eq .name (include "coopzoom.node" $) }}{{ fail (printf "config.peers: %s is this node's own name" .name) }}{{ end -}}
  {{- if and (eq $algorithm "dcza-rank") (not (hasKey . "payload_fields")) -}}
    {{- fail (printf "config.peers: dcza-rank needs payload_fields for %s: list the fields of our payloads that it may get, or \"all\"" .name) -}}
  {{- end -}}
  {{- $peers = append $peers .name -}}
{{- end -}}
{{- if has $algorithm (list "dcza" "clup") -}}
  {{- range $feature := $values.config.features -}}
    {{- range eq .kind "number" | ternary (list "min" "max") (list "values") -}}
      {{- if not (hasKey $feature .) }}{{ fail (printf "config.features: %s needs %s for %q" $algorithm . $feature.name) }}{{ end -}}
    {{- end -}}
  {{- end -}}
{{- end -}}
{{- if and $values.secrets.existingSecret (or $values.secrets.appKey $values.secrets.adminKey $values.secrets.peers $values.redis.url) -}}
  {{- fail "secrets.existingSecret replaces secrets.appKey, secrets.adminKey, secrets.peers and redis.url: leave those empty" -}}
{{- end -}}
{{- with $values.privateCA -}}
  {{- if contains "PRIVATE KEY" . }}{{ fail "privateCA holds a private key, which would be in a ConfigMap: give only certificates" }}{{ end -}}
  {{- if not (contains "-----BEGIN CERTIFICATE-----" .) }}{{ fail "privateCA takes the certificates themselves, as PEM: use --set-file privateCA=FILE" }}{{ end -}}
{{- end -}}
{{- if and $values.redis.enabled (dig "node" "redis_wait_replicas" 0 $values.config) -}}
  {{- fail "config.node.redis_wait_replicas needs an outside Redis: the chart's has no replica" -}}
{{- end -}}
{{- if and $values.redis.enabled $values.redis.url }}{{ fail "redis.url is for an outside Redis: set redis.enabled=false too" }}{{ end -}}
{{- if and $values.ingress.enabled (not $values.ingress.host) }}{{ fail "ingress.host is required: the name at which peers reach this node" }}{{ end -}}
{{- if $values.autoscaling.enabled -}}
  {{- if gt (int $values.autoscaling.minReplicas) (int $values.autoscaling.maxReplicas) }}{{ fail "autoscaling.minReplicas is above maxReplicas" }}{{ end -}}
  {{- $cpu := dig "requests" "cpu" "" ($values.resources | default dict) -}}
  {{- if not $cpu }}{{ fail "autoscaling needs resources.requests.cpu" }}{{ end -}}
  {{- $millicores := mulf (toString $cpu | trimSuffix "m") (toString $cpu | hasSuffix "m" | ternary 1 1000) -}}
  {{- /* An autoscaler acts only once usage is a tenth above its target. */ -}}
  {{- if ge (mulf $millicores $values.autoscaling.targetCPUPercent 0.011) 1000.0 -}}
    {{- fail "autoscaling would never add a replica, as each uses one core at most: lower targetCPUPercent or resources.requests.cpu, so that the target is 0.9 of a core or less" -}}
  {{- end -}}
{{- end -}}
{{- end }}
