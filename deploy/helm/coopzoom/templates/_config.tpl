{{/*
Helm's toToml writes 25000 as 25000.0, which an integer key refuses. JSON's numbers, booleans and strings are also
TOML's, except for a raw DEL. TOML has no null, so a key set to null is left out.
*/}}
{{- define "coopzoom.tomlValue" -}}
{{- if kindIs "map" . -}}
  {{- $pairs := list -}}
  {{- range $key, $value := . -}}
    {{- if not (kindIs "invalid" $value) -}}
      {{- $pairs = append $pairs (include "coopzoom.tomlPair" (list $key $value)) -}}
    {{- end -}}
  {{- end -}}
  {{- printf "{%s}" (join ", " $pairs) -}}
{{- else if kindIs "slice" . -}}
  {{- $values := list -}}
  {{- range . -}}
    {{- if kindIs "invalid" . }}{{ fail "config: a list holds a null, which TOML cannot express; remove it" }}{{ end -}}
    {{- $values = append $values (include "coopzoom.tomlValue" .) -}}
  {{- end -}}
  {{- printf "[%s]" (join ", " $values) -}}
{{- else -}}
  {{- toJson . | replace "\x7f" "\\u007f" -}}
{{- end -}}
{{- end }}

{{- define "coopzoom.tomlPair" -}}
{{- $key := first . -}}
{{- if not (regexMatch "^[A-Za-z0-9_-]+$" $key) }}{{ $key = include "coopzoom.tomlValue" $key }}{{ end -}}
{{- $key }} = {{ include "coopzoom.tomlValue" (last .) -}}
{{- end }}

{{- define "coopzoom.tomlLines" -}}
{{- range $key, $value := . -}}
{{- if not (kindIs "invalid" $value) }}
{{ include "coopzoom.tomlPair" (list $key $value) }}
{{- end -}}
{{- end -}}
{{- end }}

{{- define "coopzoom.config" -}}
{{- $config := .Values.config -}}
{{- $keys := include "coopzoom.keys" . | fromJson -}}
[node]
name = {{ include "coopzoom.node" . | toJson }}
listen = "{{ if .Values.ipv6 }}[::]{{ else }}0.0.0.0{{ end }}:8001"
redis = "env:COOPZOOM_REDIS"
app_key = {{ include "coopzoom.keyToml" (list "COOPZOOM_APP_KEY" "app-key" $keys) }}
admin_key = {{ include "coopzoom.keyToml" (list "COOPZOOM_ADMIN_KEY" "admin-key" $keys) }}
{{- include "coopzoom.tomlLines" (omit $config.node "name") }}

[learning]
{{- include "coopzoom.tomlLines" ($config.learning | default dict) }}

[feedback]
{{- include "coopzoom.tomlLines" ($config.feedback | default dict) }}
{{- with $config.visitors }}

[visitors]
{{- include "coopzoom.tomlLines" . }}
{{- end }}
{{- range $config.item_features }}

[[item_features]]
{{- include "coopzoom.tomlLines" . }}
{{- end }}
{{- range $config.features }}

[[features]]
{{- include "coopzoom.tomlLines" . }}
{{- end }}
{{- range $config.placements }}

[[placements]]
{{- include "coopzoom.tomlLines" . }}
{{- end }}
{{- range $config.items }}

[[items]]
{{- include "coopzoom.tomlLines" . }}
{{- end }}
{{- range $index, $peer := $config.peers }}

[[peers]]
{{- include "coopzoom.tomlLines" $peer }}
secret = {{ include "coopzoom.keyToml" (list (print "COOPZOOM_PEER_SECRET_" $index) (print "peer-" $peer.name) $keys) }}
{{- end }}
{{ end }}
