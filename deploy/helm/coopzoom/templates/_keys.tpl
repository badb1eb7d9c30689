{{/*
The node's keys and its peers' secrets, as a JSON object by their names in the Secret. During a rotation, NAME.2 holds
the second value; no peer's name has a dot. A value is empty where the chart does not know it.
*/}}
{{- define "coopzoom.keys" -}}
{{- $secrets := .Values.secrets -}}
{{- $given := dict "app-key" $secrets.appKey "admin-key" $secrets.adminKey -}}
{{- range .Values.config.peers -}}
  {{- $_ := set $given (print "peer-" .name) (get ($secrets.peers | default dict) .name) -}}
{{- end -}}
{{- $kept := include "coopzoom.keptSecret" . | fromJson -}}
{{- $keys := dict -}}
{{- range $name, $value := $given -}}
  {{- $values := kindIs "slice" $value | ternary $value (list $value) | compact -}}
  {{- $values = $values | default (list (get $kept $name) (get $kept (print $name ".2")) | compact) | default (list "") -}}
  {{- $_ := set $keys $name (first $values) -}}
  {{- if gt (len $values) 1 }}{{ $_ := set $keys (print $name ".2") (last $values) }}{{ end -}}
{{- end -}}
{{- range $secrets.rotating -}}
  {{- if not $secrets.existingSecret }}{{ fail "secrets.rotating is for secrets.existingSecret: give the key itself a list of two values" }}{{ end -}}
  {{- if not (hasKey $given .) }}{{ fail (printf "secrets.rotating: %q is none of %s" . (keys $given | sortAlpha | join ", ")) }}{{ end -}}
  {{- $_ := set $keys (print . ".2") "" -}}
{{- end -}}
{{- toJson $keys -}}
{{- end }}

{{/* What the release's own Secret holds in the cluster, as a JSON object. */}}
{{- define "coopzoom.keptSecret" -}}
{{- $kept := dict -}}
{{- if not .Values.secrets.existingSecret -}}
  {{- range $name, $value := (lookup "v1" "Secret" .Release.Namespace (include "coopzoom.fullname" .)).data -}}
    {{- $_ := set $kept $name (b64dec $value) -}}
  {{- end -}}
{{- end -}}
{{- toJson $kept -}}
{{- end }}

{{/* Takes a list: the root, a variable's name, a key's name, and the result of "coopzoom.keys". */}}
{{- define "coopzoom.keyEnv" -}}
{{- $root := index . 0 }}{{ $variable := index . 1 }}{{ $name := index . 2 -}}
{{- include "coopzoom.secretEnv" (list $root $variable $name) -}}
{{- if hasKey (last .) (print $name ".2") }}
{{ include "coopzoom.secretEnv" (list $root (print $variable "_2") (print $name ".2")) }}
{{- end -}}
{{- end }}

{{/* Takes the same list without the root. */}}
{{- define "coopzoom.keyToml" -}}
{{- $first := print "env:" (first .) -}}
{{- hasKey (last .) (print (index . 1) ".2") | ternary (list $first (print $first "_2")) $first | toJson -}}
{{- end }}
