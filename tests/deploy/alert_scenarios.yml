# For `promtool test rules`. A series has a sample every five minutes: "0+300x36" is an age that grows for three hours.
rule_files: [../../deploy/alerts.yml]
evaluation_interval: 5m

tests:
  - name: a slow but normal day on HRRR raises nothing
    interval: 5m
    input_series:
      - {series: 'up{job="pqpf"}', values: 1x40 0 1x102}
      - {series: 'process_start_time_seconds{job="pqpf"}', values: 100x40 _ 12500x102}
      - {series: 'up{job="another"}', values: 0x144}
      - {series: 'process_start_time_seconds{job="another"}', values: 0+300x144}
      - {series: pqpf_loop_age_seconds, values: 2x144}
      - {series: 'pqpf_problem_age_seconds{problem="cannot list humidity"}', values: _x20 200 500 stale}
      - {series: 'pqpf_problem_age_seconds{problem="no fresh precipitation"}', values: _x30 200 stale}
      - {series: 'pqpf_problem_age_seconds{problem="the service is starting"}', values: _x42 2 stale}
      - {series: 'pqpf_backlog_leads{state="ready"}', values: 48x144}
      - {series: 'pqpf_backlog_leads{state="waiting"}', values: 5x144}
      - {series: 'pqpf_backlog_leads{state="rejected"}', values: 0x9 1x3 0x130}
      - {series: 'pqpf_backlog_leads{state="failed"}', values: 0x144}
      - {series: pqpf_model_serving, values: 1x144}
      - {series: pqpf_model_age_seconds, values: 2900000+300x144}
      # The restart takes old counts back to zero.
      - {series: 'pqpf_fallbacks_total{reason="no_humidity"}', values: 7x40 _ 0x102}
      - {series: 'pqpf_failures_total{kind="training"}', values: 1x40 _ 0x102}
      - {series: 'pqpf_failures_total{kind="attempt"}', values: 0x9 1x30 _ 0x102}
    promql_expr_test:
      - {expr: 'count_over_time(ALERTS{alertstate="firing"}[13h])', eval_time: 12h, exp_samples: []}

  - name: one of two domains goes down
    interval: 5m
    input_series:
      - {series: 'up{job="pqpf", domain="conus"}', values: 1 0x5}
      - {series: 'up{job="pqpf", domain="alaska"}', values: 1x6}
    alert_rule_test:
      - {alertname: PqpfDown, eval_time: 5m}
      - alertname: PqpfDown
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: critical, job: pqpf, domain: conus}
            exp_annotations: {summary: "The service does not answer, or is not being scraped."}

  - name: nothing is scraped under the job's name
    interval: 5m
    input_series:
      - {series: 'up{job="another"}', values: 1x6}
    alert_rule_test:
      - {alertname: PqpfDown, eval_time: 0m}
      - alertname: PqpfDown
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical, job: pqpf}
            exp_annotations: {summary: "The service does not answer, or is not being scraped."}

  - name: the service keeps dying
    interval: 5m
    input_series:
      - {series: 'process_start_time_seconds{job="pqpf"}', values: 0+300x6}
    alert_rule_test:
      - {alertname: PqpfRestarting, eval_time: 15m}
      - alertname: PqpfRestarting
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, job: pqpf}
            exp_annotations: {summary: "The service started 4 times in an hour."}

  - name: the planner stands still
    interval: 5m
    input_series:
      - {series: pqpf_loop_age_seconds, values: 1 90 390}
    alert_rule_test:
      - {alertname: PqpfStalled, eval_time: 5m}
      - alertname: PqpfStalled
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "The planner has stood still for 6m 30s."}

  - name: a fault lasts, across a restart
    interval: 5m
    input_series:
      - {series: 'pqpf_problem_age_seconds{problem="no fresh humidity"}', values: 0 300 600 stale 1200}
    alert_rule_test:
      - {alertname: PqpfLastingTrouble, eval_time: 15m}
      - {alertname: PqpfNoForecasts, eval_time: 20m}
      - alertname: PqpfLastingTrouble
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, problem: no fresh humidity}
            exp_annotations: {summary: "For 20m 0s: no fresh humidity."}

  - name: precipitation stops, and comes back
    interval: 5m
    input_series:
      - {series: 'pqpf_problem_age_seconds{problem="no fresh precipitation"}', values: 0+300x4 stale}
    alert_rule_test:
      - {alertname: PqpfNoForecasts, eval_time: 5m}
      - {alertname: PqpfLastingTrouble, eval_time: 20m}
      - {alertname: PqpfNoForecasts, eval_time: 25m}
      - alertname: PqpfNoForecasts
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: critical, problem: no fresh precipitation}
            exp_annotations: {summary: "For 10m 0s: no fresh precipitation."}

  - name: a bad file is not delivered again
    interval: 5m
    input_series:
      - {series: 'pqpf_backlog_leads{state="rejected"}', values: 0 1x8}
    alert_rule_test:
      - {alertname: PqpfInputsRejected, eval_time: 30m}
      - alertname: PqpfInputsRejected
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: warning, state: rejected}
            exp_annotations: {summary: "Leads whose input is bad: 1."}

  - name: the network fails once
    interval: 5m
    input_series:
      - {series: 'pqpf_fallbacks_total{reason="network_failed"}', values: 0 0 1x15}
      - {series: 'pqpf_fallbacks_total{reason="no_weights"}', values: 0+1x17}
    alert_rule_test:
      - {alertname: PqpfFallingBack, eval_time: 5m}
      - {alertname: PqpfFallingBack, eval_time: 1h15m}
      - alertname: PqpfFallingBack
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, reason: network_failed}
            exp_annotations: {summary: "A lower rung of the ladder went out in the last hour (network_failed)."}

  - name: there is no model
    interval: 5m
    input_series:
      - {series: pqpf_model_serving, values: 0x13}
    alert_rule_test:
      - {alertname: PqpfNoModel, eval_time: 55m}
      - alertname: PqpfNoModel
        eval_time: 1h
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "No model or calibration serves, so every product is the smoothed reference."}

  - name: there is no model, but a calibration, which passes 14 days
    interval: 5m
    input_series:
      - {series: pqpf_model_serving, values: 0x14}
      - {series: pqpf_calibration_serving, values: 1x14}
      - {series: pqpf_calibration_age_seconds, values: 1209600+300x14}
    alert_rule_test:
      - {alertname: PqpfNoModel, eval_time: 1h5m}
      - {alertname: PqpfCalibrationStale, eval_time: 1h}
      - alertname: PqpfCalibrationStale
        eval_time: 1h5m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "The serving calibration's data ended 14d 1h 5m 0s ago."}

  - name: the automatic calibration fails again and again
    interval: 5m
    input_series:
      - {series: 'pqpf_failures_total{kind="calibration"}', values: 0 0 1x10 3x10}
    alert_rule_test:
      - {alertname: PqpfCalibrationFailing, eval_time: 1h}
      - alertname: PqpfCalibrationFailing
        eval_time: 1h30m
        exp_alerts:
          - exp_labels: {severity: warning, kind: calibration}
            exp_annotations: {summary: "The automatic calibration keeps failing."}

  - name: the model passes 45 days
    interval: 5m
    input_series:
      - {series: pqpf_model_age_seconds, values: 3888000+300x14}
    alert_rule_test:
      - {alertname: PqpfModelStale, eval_time: 1h}
      - alertname: PqpfModelStale
        eval_time: 1h5m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "The serving model's data is 45d 1h 5m 0s old."}

  - name: a scheduled training fails
    interval: 5m
    input_series:
      - {series: 'pqpf_failures_total{kind="training"}', values: 0 0 1x40}
    alert_rule_test:
      - {alertname: PqpfTrainingFailed, eval_time: 5m}
      - alertname: PqpfTrainingFailed
        eval_time: 3h
        exp_alerts:
          - exp_labels: {severity: warning, kind: training}
            exp_annotations: {summary: "A scheduled training failed in the last day."}

  - name: the network is benched, which the list of problems reports
    interval: 5m
    input_series:
      - {series: 'pqpf_fallbacks_total{reason="stepped_down"}', values: 0 0 0+4x20}
    alert_rule_test:
      - {alertname: PqpfFallingBack, eval_time: 1h}

  - name: scoring stops
    interval: 5m
    input_series:
      - {series: pqpf_scored_age_seconds, values: 43200+300x14}
    alert_rule_test:
      - {alertname: PqpfScoringStopped, eval_time: 1h}
      - alertname: PqpfScoringStopped
        eval_time: 1h5m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "The newest scored hour is 13h 5m 0s old."}
