groups:
  - name: palpatine
    rules:
      - alert: PalpatineFeedLost
        expr: palpatine_feed_up == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has lost its feed"
          description: Reads of the regions that are not heard bypass the cache. Run palpatine doctor.

      - alert: PalpatineAuditMismatch
        expr: increase(palpatine_audits_total{result="mismatch"}[10m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} served a row that differs from HBase"
          description: >-
            Something writes behind the proxy and is not reported. The log names the table. Load the
            coprocessor, or lower that table's max_age.

      - alert: PalpatineUpstreamDown
        expr: palpatine_upstream_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot reach gateway {{ $labels.gateway }}"
          description: If it has no other gateway, its misses and writes fail.

      - alert: PalpatinePrefetchWaste
        expr: >-
          rate(palpatine_prefetches_wasted_total[15m]) > 1 and
          rate(palpatine_prefetches_wasted_total[15m])
            > 0.8 * rate(palpatine_prefetches_issued_total[15m])
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} wastes most of its prefetches"
          description: Raise prefetch.min_precision, or lower prefetch.budget.
