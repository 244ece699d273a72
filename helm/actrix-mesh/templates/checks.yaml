{{- /*
This template renders nothing. It stops the install with an explanation if the values pass the
schema but cannot work together. `cat` joins the parts of a long message with spaces.
*/}}
{{- $turn := .Values.turn }}
{{- $tls := .Values.tls }}
{{- $postgres := .Values.postgres }}
{{- $redis := .Values.redis }}
{{- $ingress := .Values.ingress }}
{{- $gateway := .Values.gateway }}
{{- $networkPolicy := .Values.networkPolicy }}

{{- /* The relay ports must be a range that leaves out turn's own port. */}}
{{- $turnPort := int $turn.port }}
{{- $firstRelayPort := int $turn.relayPorts.first }}
{{- $lastRelayPort := int $turn.relayPorts.last }}
{{- $relayPortCount := add1 (sub $lastRelayPort $firstRelayPort) }}
{{- if lt $relayPortCount 1 }}
  {{- fail "turn.relayPorts.last is below turn.relayPorts.first." }}
{{- end }}
{{- if and (ge $turnPort $firstRelayPort) (le $turnPort $lastRelayPort) }}
  {{- fail "turn.port lies inside turn.relayPorts; move one of them." }}
{{- end }}

{{- /* Each way of exposing turn has needs of its own. */}}
{{- if eq $turn.exposure "cluster" }}
  {{- if $turn.instances }}
    {{- fail "turn.instances needs turn.exposure hostNetwork or loadBalancer." }}
  {{- end }}
  {{- if and (gt (int $turn.replicas) 1) (empty $turn.allowedPeers) }}
    {{- fail (cat
      "With turn.exposure=cluster, clients of two replicas reach each other only if"
      "turn.allowedPeers lists the pods' range; list it, or use one replica."
    ) }}
  {{- end }}
{{- else if eq $turn.exposure "loadBalancer" }}
  {{- if empty $turn.instances }}
    {{- fail "turn.exposure=loadBalancer needs an address for each replica in turn.instances." }}
  {{- end }}
  {{- if gt $relayPortCount 500 }}
    {{- fail (cat
      "A Service lists its ports one by one, so with turn.exposure=loadBalancer,"
      "turn.relayPorts may span at most 500."
    ) }}
  {{- end }}
  {{- if and (gt (len $turn.instances) 1) (not $turn.egressMatchesAddress) }}
    {{- fail (cat
      "A Service translates only inbound packets, so clients of two instances cannot reach each"
      "other unless each instance also sends from its address; arrange that, and set"
      "turn.egressMatchesAddress."
    ) }}
  {{- end }}
{{- else if eq $turn.exposure "hostNetwork" }}
  {{- if and $networkPolicy.enabled (empty $networkPolicy.nodeCIDRs) }}
    {{- fail (cat
      "With turn on the host network, set networkPolicy.nodeCIDRs, or the policies would keep it"
      "from ks and ais."
    ) }}
  {{- end }}
{{- end }}

{{- /* The certificates must have a source. */}}
{{- if and (eq $tls.mode "generated") .Values.secrets.existingSecret }}
  {{- fail (cat
    "With secrets.existingSecret no Job makes certificates; set tls.mode to certManager, existing"
    "or disabled."
  ) }}
{{- end }}
{{- if and (eq $tls.mode "certManager") (empty $tls.issuerRef) }}
  {{- fail "tls.mode=certManager needs tls.issuerRef." }}
{{- end }}
{{- if and (eq $tls.mode "existing") (empty $tls.secretPrefix) }}
  {{- fail "tls.mode=existing needs tls.secretPrefix." }}
{{- end }}

{{- /* An entry of a database's Secret can be named only together with that Secret. */}}
{{- if and (or $postgres.caKey $postgres.ksUrlKey) (empty $postgres.existingSecret) }}
  {{- fail (cat
    "postgres.caKey and postgres.ksUrlKey name entries of postgres.existingSecret, which is not"
    "set."
  ) }}
{{- end }}
{{- if and $redis.caKey (empty $redis.existingSecret) }}
  {{- fail "redis.caKey names an entry of redis.existingSecret, which is not set." }}
{{- end }}
{{- range $database := list "postgres" "redis" }}
  {{- $databaseValues := get $.Values $database }}
  {{- if and $databaseValues.clientCertSecret (empty $databaseValues.existingSecret) }}
    {{- fail (printf "%s.clientCertSecret needs %s.existingSecret." $database $database) }}
  {{- end }}
{{- end }}

{{- /* The collector's Secret and its entries are named together. */}}
{{- $telemetry := .Values.telemetry }}
{{- if ne (empty $telemetry.existingSecret) (empty (or $telemetry.headersKey $telemetry.caKey)) }}
  {{- fail (cat
    "telemetry.headersKey and telemetry.caKey name entries of telemetry.existingSecret; set it"
    "together with at least one of them."
  ) }}
{{- end }}

{{- /* The import needs actrix's files. */}}
{{- if and (ne (include "mesh.importMode" .) "disabled") (empty (.Values.import).claim) }}
  {{- fail "import.mode needs import.claim, the volume that holds actrix's files." }}
{{- end }}

{{- /* A route from outside needs a host, and signaling must trust the route's proxy. */}}
{{- if and $ingress.enabled (empty $ingress.host) }}
  {{- fail "ingress.enabled needs ingress.host." }}
{{- end }}
{{- if and $gateway.enabled (or (empty $gateway.host) (empty $gateway.parentRefs)) }}
  {{- fail "gateway.enabled needs gateway.host and gateway.parentRefs." }}
{{- end }}
{{- if and (or $ingress.enabled $gateway.enabled) (empty .Values.signaling.trustedProxies) }}
  {{- fail (cat
    "Behind an Ingress or a Gateway, set signaling.trustedProxies, or all actors would share the"
    "limits of the proxy's one address."
  ) }}
{{- end }}

{{- /* Settings become plain variables, which anyone who can read a pod's spec can see. */}}
{{- if or (.Values.settings.store).url (.Values.settings.cache).url }}
  {{- fail (cat
    "store.url and cache.url hold passwords; put them in postgres.existingSecret and"
    "redis.existingSecret, not in settings."
  ) }}
{{- end }}
{{- if (.Values.settings.telemetry).otlp_headers }}
  {{- fail (cat
    "telemetry.otlp_headers holds keys; put them in telemetry.existingSecret and set"
    "telemetry.headersKey, not in settings."
  ) }}
{{- end }}

{{- /* With autoscaling, `replicas` is the minimum, so the maximum may not be lower. */}}
{{- range $party := list "ks" "ais" "signaling" }}
  {{- $partyValues := get $.Values $party }}
  {{- with $partyValues.autoscaling }}
    {{- if lt (int .maxReplicas) (int $partyValues.replicas) }}
      {{- fail (printf "%s.autoscaling.maxReplicas is below %s.replicas." $party $party) }}
    {{- end }}
  {{- end }}
{{- end }}

{{- /* Each of turn's instances must be reachable at its address. */}}
{{- $families := include "mesh.families" . | fromJsonArray }}
{{- range $instance := $turn.instances }}
  {{- $instanceFamilies := include "mesh.instanceFamilies" $instance | fromJsonArray }}
  {{- range $family := $instanceFamilies }}
    {{- if not (has $family $families) }}
      {{- fail (printf
        "turn.instances has an %s address, but ipFamilies lists only %s." $family (first $families)
      ) }}
    {{- end }}
  {{- end }}
  {{- if ne (len $instanceFamilies) (len (uniq $instanceFamilies)) }}
    {{- fail "In turn.instances, address and secondAddress must be of different IP families." }}
  {{- end }}

  {{- /* turn.nodeSelector can stand in for the instance's own only if there is one instance. */}}
  {{- $isOnlyInstance := eq (len $turn.instances) 1 }}
  {{- $hasNode := or $instance.nodeSelector (and $isOnlyInstance $turn.nodeSelector) }}
  {{- if and (eq $turn.exposure "hostNetwork") (not $hasNode) }}
    {{- fail (cat
      "On the host network, each of turn.instances needs a nodeSelector for the node that has its"
      "address."
    ) }}
  {{- end }}
{{- end }}
