groups:
  - name: actrix-mesh
    rules:
      - alert: ActrixKeyRotationOverdue
        expr: max by (namespace) (actrix_key_rotation_overdue) == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The key is due for rotation, and ais cannot get a new one from ks.
          description: >-
            Issuing stops when the key expires, within 10 minutes. Check ks and its database.
      - alert: ActrixIssuingFails
        expr: >-
          sum by (namespace) (rate(actrix_credential_requests_total{outcome="failed"}[5m])) > 0.1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Registrations or renewals are failing with 503.
          description: Run `actrix-mesh check`, which names the hop that broke.
      - alert: ActrixRefusalsRising
        expr: >-
          sum by (namespace, code) (rate(actrix_signaling_refusals_total[10m])) > 1
          unless sum by (namespace, code) (rate(actrix_signaling_refusals_total[10m]))
          < 3 * sum by (namespace, code) (rate(actrix_signaling_refusals_total[6h] offset 10m))
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Actors are refused with {{ $labels.code }} three times as often as usual.
          description: "`actrix-mesh explain` and `actrix-mesh tap` show why for one actor."
      - alert: ActrixRelayPortsRunningOut
        expr: actrix_turn_allocations / actrix_turn_ports > 0.8
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.pod }} has used over 80% of its relay ports."
          description: Widen the port range, or add a turn replica.
      - alert: ActrixDatabaseFails
        expr: actrix_dependency_healthy{dependency="database"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.pod }} cannot use its database."
          description: >-
            Without the database of ais, actors cannot register, reconnect or renew. Without that of
            ks, keys cannot be rotated. Repair the database that store.url names, or the network to
            it. `actrix-mesh status` gives the cause.
      - alert: ActrixRedisAway
        expr: >-
          actrix_dependency_healthy{dependency="redis"} == 0
          or actrix_redis_connected == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.pod }} cannot use Redis."
          description: >-
            Connected actors carry on, but new ones are seen only by their own signaling replica.
            Repair the Redis that cache.url names, or the network to it. `actrix-mesh status` gives
            the cause.
      - alert: ActrixHopFails
        expr: actrix_dependency_healthy{dependency=~"hop:.+"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.pod }} has a fault with {{ $labels.dependency }}."
          description: >-
            Without ais, actors cannot register or renew, and revocations do not arrive. Without ks,
            new keys do not arrive. Check that the callee runs, that the network lets calls through,
            and that both sides have the same hop key. `actrix-mesh status` gives the cause.
      - alert: ActrixReplicaUnreachable
        expr: actrix_dependency_healthy{dependency="replicas"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.pod }} cannot reach another signaling replica."
          description: >-
            Actors on the two replicas cannot signal each other. Let each replica reach the others'
            gRPC port. `actrix-mesh status` gives the cause.
      - alert: ActrixReplicasSplit
        expr: >-
          actrix_signaling_replicas_seen
          < on (namespace, job) group_left count by (namespace, job) (actrix_signaling_replicas_seen)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.pod }} sees only {{ $value }} of the signaling replicas."
          description: >-
            Actors on different replicas cannot find each other. Give every replica the same
            cache.url and the same secrets.
      - alert: ActrixClockIsWrong
        expr: actrix_dependency_healthy{dependency="clock"} == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: The clock of {{ $labels.pod }} is over 10 s from the others'.
          description: >-
            Credentials and keys expire too early or too late, and beyond 60 s services refuse each
            other's calls. Synchronise the clocks of the nodes. `actrix-mesh status` gives the
            cause.
      - alert: ActrixCertificateNeedsRenewal
        expr: actrix_dependency_healthy{dependency=~"certificate:.+"} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.pod }} has a fault with {{ $labels.dependency }}."
          description: >-
            The certificate is near its end, has expired, or was replaced by files that cannot be
            used. Once it has expired, no new TLS connection can be made with it. Put a valid one in
            its place. `actrix-mesh status` gives its remaining life.
      - alert: ActrixCertificateExpires
        # The second half leaves out a short-lived certificate that is being renewed in time.
        expr: >-
          actrix_certificate_expiry_timestamp_seconds - time() < 2 * 86400
          and on (namespace, pod) actrix_dependency_healthy{dependency=~"certificate:.+"} == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: >-
            The certificate in {{ $labels.setting }} of {{ $labels.pod }} has
            {{ $value | humanizeDuration }} left.
          description: >-
            Once it has expired, no new TLS connection can be made with it. Put a valid one in its
            place. No restart is needed.
      - alert: ActrixSecretUnreadable
        expr: actrix_dependency_healthy{dependency="secrets"} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.pod }} cannot read one of its secrets."
          description: >-
            A changed secret is not in use, and the replica would not start again. Restore the file,
            which `actrix-mesh status` names.
      - alert: ActrixCollectorAway
        expr: actrix_dependency_healthy{dependency="collector"} == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.pod }} cannot export its spans."
          description: >-
            Traces are lost, and actors are not affected. Start the collector, or correct
            telemetry.otlp_endpoint. `actrix-mesh status` gives the cause.
      - alert: ActrixHostNameDoesNotResolve
        expr: actrix_dependency_healthy{dependency=~"host_name:.+"} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.pod }} has a fault with {{ $labels.dependency }}."
          description: >-
            If the host's address has changed, relayed calls go to the old one. Repair the name's
            DNS record, or give the setting an address.
