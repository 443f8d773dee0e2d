# Scrape the replicas of one database as one job, with a name that starts with "counterfoil".
groups:
  - name: counterfoil integrity
    rules:
      - alert: CounterfoilIncidentOpen
        expr: max by (job) (counterfoil_open_incidents) > 0
        labels: {severity: page}
        annotations:
          summary: A ledger or a guard is damaged. Follow docs/operations/runbook.md.
      - alert: CounterfoilEditBlocked
        # increase() would not work, since the series moves from replica to replica.
        expr: >
          max by (job) (max_over_time(counterfoil_blocked_edits_total[15m]))
          > min by (job) (min_over_time(counterfoil_blocked_edits_total[15m]))
        labels: {severity: ticket}
        annotations:
          summary: Someone tried to change ledger rows. See the audit log.
      - alert: CounterfoilCheckpointsFailing
        expr: max by (job) (counterfoil_failing_checkpoints) > 0
        for: 2m
        labels: {severity: page}
        annotations:
          summary: Checkpoints cannot be signed or stored. The server's log says why.
      - alert: CounterfoilProblemLasts
        expr: counterfoil_problems > 0
        for: 15m
        labels: {severity: ticket}
        annotations:
          summary: This replica cannot check its ledgers or cannot serve. Its status says why.
      - alert: CounterfoilCheckpointsLate
        expr: max by (job) (counterfoil_checkpoint_age_seconds) > 60
        for: 10m
        labels: {severity: ticket}
        annotations:
          summary: New records wait over a minute to be verified and put in a checkpoint.
      - alert: CounterfoilSweepLate
        expr: max by (job) (counterfoil_sweep_age_seconds) > 86400
        for: 10m
        labels: {severity: ticket}
        annotations:
          summary: A ledger has not been swept for a day. Raise --sweep-percent.
      - alert: CounterfoilSurveyStalled
        expr: >
          max by (job) (counterfoil_serving) == 1
          unless time() - max by (job) (counterfoil_survey_timestamp_seconds) < 900
        for: 10m
        labels: {severity: ticket}
        annotations:
          summary: No replica reports on the whole database, so other alerts cannot fire.
      - alert: CounterfoilRefundsOverdue
        expr: max by (job) (counterfoil_overdue_refunds) > 0
        for: 15m
        labels: {severity: ticket}
        annotations:
          summary: Refunds are overdue. See `counterfoil refunds list --overdue`.

  - name: counterfoil serving
    rules:
      - alert: CounterfoilDown
        expr: >
          count by (job) (up{job=~"counterfoil.*"})
          unless max by (job) (counterfoil_serving) == 1
        for: 2m
        labels: {severity: page}
        annotations:
          summary: No replica is serving.
      - alert: CounterfoilReplicaDown
        expr: up{job=~"counterfoil.*"} == 0 or counterfoil_serving == 0
        for: 10m
        labels: {severity: ticket}
        annotations:
          summary: A replica is gone or out of service.
      - alert: CounterfoilCallsFailing
        # Subscriptions are left out, since each one ends with an error.
        expr: >
          sum by (job) (rate(counterfoil_calls_total{
            code=~"INTERNAL|UNAVAILABLE|DATA_LOSS|ABORTED|RESOURCE_EXHAUSTED", method!="Subscribe"
          }[5m])) / sum by (job) (rate(counterfoil_calls_total[5m])) > 0.01
        for: 10m
        labels: {severity: page}
        annotations:
          summary: Over 1% of calls fail through a fault or overload.
      - alert: CounterfoilPostingSlow
        expr: >
          histogram_quantile(0.99, sum by (job, le) (
            rate(counterfoil_call_seconds_bucket{method="PostTransaction"}[5m])
          )) > 1
        for: 10m
        labels: {severity: ticket}
        annotations:
          summary: Over 1% of postings take more than a second.
      - alert: CounterfoilQueueLong
        expr: counterfoil_queued_commands > 10000
        for: 5m
        labels: {severity: ticket}
        annotations:
          summary: Writes arrive faster than this replica commits them.
