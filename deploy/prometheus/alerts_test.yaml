# promtool test rules deploy/prometheus/alerts_test.yaml. Each series has one value a minute, and
# each case lists all that fires at a time, so an alert that should be silent fails it too.
rule_files: [alerts.yaml]
tests:
  - name: an incident that both replicas know is one alert, until it is resolved
    interval: 1m
    input_series:
      - series: counterfoil_open_incidents{job="counterfoil", instance="a"}
        values: 0 1 1 0
      - series: counterfoil_open_incidents{job="counterfoil", instance="b"}
        values: 0 1 1 0
    promql_expr_test:
      - &firing
        expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 0m
        exp_samples: []
      - <<: *firing
        eval_time: 1m
        exp_samples:
          - {labels: '{alertname="CounterfoilIncidentOpen"}', value: 1}
      - <<: *firing
        eval_time: 3m
        exp_samples: []

  - name: an edit that is blocked as the lease changes hands
    interval: 1m
    input_series:
      - series: counterfoil_blocked_edits_total{job="counterfoil", instance="a"}
        values: 4x5 stale
      - series: counterfoil_blocked_edits_total{job="counterfoil", instance="b"}
        values: _x6 5x30
    promql_expr_test:
      - <<: *firing
        eval_time: 5m
        exp_samples: []
      - <<: *firing
        eval_time: 7m
        exp_samples:
          - {labels: '{alertname="CounterfoilEditBlocked"}', value: 1}
      - <<: *firing
        eval_time: 25m
        exp_samples: []

  - name: a problem that passes wakes nobody, and one that lasts is a ticket
    interval: 1m
    input_series:
      - series: counterfoil_problems{job="counterfoil", instance="a"}
        values: 1x9 0x9 1x20
    promql_expr_test:
      - <<: *firing
        eval_time: 30m
        exp_samples: []
      - <<: *firing
        eval_time: 36m
        exp_samples:
          - {labels: '{alertname="CounterfoilProblemLasts"}', value: 1}

  - name: checking falls behind, and refunds wait
    interval: 1m
    input_series:
      - series: counterfoil_failing_checkpoints{job="counterfoil", instance="a"}
        values: 0x9 1x20
      - series: counterfoil_checkpoint_age_seconds{job="counterfoil", instance="a"}
        values: 3x9 90x20
      - series: counterfoil_sweep_age_seconds{job="counterfoil", instance="a"}
        values: 80000x9 90000x20
      - series: counterfoil_overdue_refunds{job="counterfoil", instance="a"}
        values: 0x9 2x20
    promql_expr_test:
      - <<: *firing
        eval_time: 11m
        exp_samples: []
      - <<: *firing
        eval_time: 13m
        exp_samples:
          - {labels: '{alertname="CounterfoilCheckpointsFailing"}', value: 1}
      - <<: *firing
        eval_time: 26m
        exp_samples:
          - {labels: '{alertname="CounterfoilCheckpointsFailing"}', value: 1}
          - {labels: '{alertname="CounterfoilCheckpointsLate"}', value: 1}
          - {labels: '{alertname="CounterfoilSweepLate"}', value: 1}
          - {labels: '{alertname="CounterfoilRefundsOverdue"}', value: 1}

  - name: the survey stops
    interval: 1m
    input_series:
      - series: counterfoil_serving{job="counterfoil", instance="a"}
        values: 1x60
      - series: counterfoil_survey_timestamp_seconds{job="counterfoil", instance="a"}
        values: 0+60x20 1200x40
    promql_expr_test:
      - <<: *firing
        eval_time: 30m
        exp_samples: []
      - <<: *firing
        eval_time: 46m
        exp_samples:
          - {labels: '{alertname="CounterfoilSurveyStalled"}', value: 1}

  - name: no replica ever surveys
    interval: 1m
    input_series:
      - series: counterfoil_serving{job="counterfoil", instance="a"}
        values: 1x20
    promql_expr_test:
      - <<: *firing
        eval_time: 11m
        exp_samples:
          - {labels: '{alertname="CounterfoilSurveyStalled"}', value: 1}

  - name: one replica goes, and then the other loses the database
    interval: 1m
    input_series:
      - series: up{job="counterfoil", instance="a"}
        values: 1x30
      - series: up{job="counterfoil", instance="b"}
        values: 0x30
      - series: counterfoil_serving{job="counterfoil", instance="a"}
        values: 1x14 0x15
      - series: counterfoil_survey_timestamp_seconds{job="counterfoil", instance="a"}
        values: 0+60x30
    promql_expr_test:
      - <<: *firing
        eval_time: 9m
        exp_samples: []
      - <<: *firing
        eval_time: 11m
        exp_samples:
          - {labels: '{alertname="CounterfoilReplicaDown"}', value: 1}
      - <<: *firing
        eval_time: 18m
        exp_samples:
          - {labels: '{alertname="CounterfoilReplicaDown"}', value: 1}
          - {labels: '{alertname="CounterfoilDown"}', value: 1}

  - name: refusals and ended subscriptions are no fault, but internal errors are
    interval: 1m
    input_series:
      - series: counterfoil_calls_total{job="counterfoil", instance="a", method="PostTransaction", code="FAILED_PRECONDITION"}
        values: 0+100x40
      - series: counterfoil_calls_total{job="counterfoil", instance="a", method="Subscribe", code="UNAVAILABLE"}
        values: 0+10x40
      - series: counterfoil_calls_total{job="counterfoil", instance="a", method="PostTransaction", code="INTERNAL"}
        values: 0x19 0+5x20
    promql_expr_test:
      - <<: *firing
        eval_time: 19m
        exp_samples: []
      - <<: *firing
        eval_time: 35m
        exp_samples:
          - {labels: '{alertname="CounterfoilCallsFailing"}', value: 1}

  - name: the queue grows, and postings slow down
    interval: 1m
    input_series:
      - series: counterfoil_queued_commands{job="counterfoil", instance="a"}
        values: 500x19 15000x20
      - series: counterfoil_call_seconds_bucket{job="counterfoil", instance="a", method="PostTransaction", le="1.0"}
        values: 0+100x19 2000+90x20
      - series: counterfoil_call_seconds_bucket{job="counterfoil", instance="a", method="PostTransaction", le="2.5"}
        values: 0+100x40
      - series: counterfoil_call_seconds_bucket{job="counterfoil", instance="a", method="PostTransaction", le="+Inf"}
        values: 0+100x40
    promql_expr_test:
      - <<: *firing
        eval_time: 19m
        exp_samples: []
      - <<: *firing
        eval_time: 35m
        exp_samples:
          - {labels: '{alertname="CounterfoilQueueLong"}', value: 1}
          - {labels: '{alertname="CounterfoilPostingSlow"}', value: 1}
