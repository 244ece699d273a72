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
      - alert: ActrixRedisAway
        expr: min by (namespace) (actrix_redis_connected) == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: A replica cannot reach Redis.
          description: >-
            Connected actors carry on, but new ones are seen only by their own signaling replica.
