{{/* Values that the schema allows, and that cannot work together. */}}
{{- $turn := .Values.turn }}
{{- $relayPorts := add1 (sub $turn.relayPorts.last $turn.relayPorts.first) }}
{{- $problems := list
  (list (lt $relayPorts 1) "turn.relayPorts.last is below turn.relayPorts.first.")
  (list (and (ge (int $turn.port) (int $turn.relayPorts.first)) (le (int $turn.port) (int $turn.relayPorts.last))) "turn.port lies inside turn.relayPorts; move one of them.")
  (list (and (eq $turn.exposure "cluster") (not (empty $turn.instances))) "turn.instances needs turn.exposure hostNetwork or loadBalancer.")
  (list (and (eq $turn.exposure "cluster") (gt (int $turn.replicas) 1) (empty $turn.allowedPeers)) "With turn.exposure=cluster, clients of two replicas reach each other only if turn.allowedPeers lists the pods' range; list it, or use one replica.")
  (list (and (eq $turn.exposure "loadBalancer") (empty $turn.instances)) "turn.exposure=loadBalancer needs an address for each replica in turn.instances.")
  (list (and (eq $turn.exposure "loadBalancer") (gt $relayPorts 500)) "A Service lists its ports one by one, so with turn.exposure=loadBalancer, turn.relayPorts may span at most 500.")
  (list (and (eq $turn.exposure "loadBalancer") (gt (len $turn.instances) 1) (not $turn.egressMatchesAddress)) "A Service translates only inbound packets, so clients of two instances cannot reach each other unless each instance also sends from its address; arrange that, and set turn.egressMatchesAddress.")
  (list (and (eq $turn.exposure "hostNetwork") .Values.networkPolicy.enabled (empty .Values.networkPolicy.nodeCIDRs)) "With turn on the host network, set networkPolicy.nodeCIDRs, or the policies would keep it from ks and ais.")
  (list (and (eq .Values.tls.mode "generated") (not (empty .Values.secrets.existingSecret))) "With secrets.existingSecret no Job makes certificates; set tls.mode to certManager, existing or disabled.")
  (list (and (eq .Values.tls.mode "certManager") (empty .Values.tls.issuerRef)) "tls.mode=certManager needs tls.issuerRef.")
  (list (and (eq .Values.tls.mode "existing") (empty .Values.tls.secretPrefix)) "tls.mode=existing needs tls.secretPrefix.")
  (list (and (empty .Values.postgres.existingSecret) (not (empty (or .Values.postgres.caKey .Values.postgres.ksUrlKey)))) "postgres.caKey and postgres.ksUrlKey name entries of postgres.existingSecret, which is not set.")
  (list (and (empty .Values.redis.existingSecret) (not (empty .Values.redis.caKey))) "redis.caKey names an entry of redis.existingSecret, which is not set.")
  (list (and .Values.ingress.enabled (empty .Values.ingress.host)) "ingress.enabled needs ingress.host.")
  (list (and .Values.gateway.enabled (or (empty .Values.gateway.host) (empty .Values.gateway.parentRefs))) "gateway.enabled needs gateway.host and gateway.parentRefs.")
  (list (and (or .Values.ingress.enabled .Values.gateway.enabled) (empty .Values.signaling.trustedProxies)) "Behind an Ingress or a Gateway, set signaling.trustedProxies, or all actors would share the limits of the proxy's one address.")
  (list (not (empty (or (.Values.settings.store).url (.Values.settings.cache).url))) "store.url and cache.url hold passwords; put them in postgres.existingSecret and redis.existingSecret, not in settings.")
}}
{{- range $party := list "ks" "ais" "signaling" }}
  {{- with (get $.Values $party).autoscaling }}
    {{- $problems = append $problems (list (lt (int .maxReplicas) (int (get $.Values $party).replicas)) (printf "%s.autoscaling.maxReplicas is below %s.replicas." $party $party)) }}
  {{- end }}
{{- end }}
{{- range $turn.instances }}
  {{- $problems = append $problems (list (contains ":" .address) "The chart listens on IPv4 only, so each of turn.instances needs an IPv4 address.") }}
  {{- $problems = append $problems (list (and (eq $turn.exposure "hostNetwork") (empty (or .nodeSelector (and (eq (len $turn.instances) 1) $turn.nodeSelector)))) "On the host network, each of turn.instances needs a nodeSelector for the node that has its address.") }}
{{- end }}
{{- range $problems }}
  {{- if first . }}{{ fail (last .) }}{{ end }}
{{- end }}
