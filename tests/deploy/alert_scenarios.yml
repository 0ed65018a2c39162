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
      - {series: pqpf_problems, values: 0x20 1 1 0x121}
      - {series: 'pqpf_input_age_seconds{feed="precipitation"}', values: 0+300x18 0+300x11 0+300x11}
      - {series: 'pqpf_input_age_seconds{feed="humidity"}', values: 0+300x77 0+300x66}
      - {series: pqpf_complete_run_age_seconds, values: 8700+300x11 8700+300x11}
      - {series: pqpf_longest_wait_seconds, values: 0+300x7 0x20}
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

  # Files come for 90 minutes in every six hours. A run is whole after four hours, and the second never is.
  - name: a day on RRFS with one incomplete run raises nothing
    interval: 5m
    input_series:
      - {series: 'up{job="pqpf"}', values: 1x288}
      - {series: 'pqpf_run_interval_seconds{feed="precipitation"}', values: 21600x288}
      - {series: 'pqpf_run_interval_seconds{feed="humidity"}', values: 21600x288}
      - {series: 'pqpf_input_age_seconds{feed="precipitation"}', values: 0+300x53 0x17 0+300x71 0+300x53 0x17 0+300x71}
      - {series: 'pqpf_input_age_seconds{feed="humidity"}', values: 0+300x71 0+300x71 0+300x71 0+300x71}
      - {series: pqpf_complete_run_age_seconds, values: 14400+300x71 14400+300x143 14400+300x71}
    promql_expr_test:
      - {expr: 'count_over_time(ALERTS{alertstate="firing"}[25h])', eval_time: 24h, exp_samples: []}

  - name: an hourly and a six-hourly domain stop, and each has its own limits
    interval: 5m
    input_series:
      - {series: 'pqpf_run_interval_seconds{domain="hrrr", feed="precipitation"}', values: 3600x240}
      - {series: 'pqpf_run_interval_seconds{domain="hrrr", feed="humidity"}', values: 21600x240}
      - {series: 'pqpf_run_interval_seconds{domain="rrfs", feed="precipitation"}', values: 21600x240}
      - {series: 'pqpf_input_age_seconds{domain="hrrr", feed="precipitation"}', values: 0+300x26 0x213}
      - {series: 'pqpf_input_age_seconds{domain="rrfs", feed="precipitation"}', values: 0+300x240}
      - {series: 'pqpf_complete_run_age_seconds{domain="hrrr"}', values: 0+300x51 0x188}
      - {series: 'pqpf_complete_run_age_seconds{domain="rrfs"}', values: 0+300x240}
    alert_rule_test:
      - {alertname: PqpfPrecipitationSilent, eval_time: 2h5m}
      - alertname: PqpfPrecipitationSilent
        eval_time: 2h10m
        exp_alerts:
          - exp_labels: {severity: critical, domain: hrrr, feed: precipitation}
            exp_annotations: {summary: "No precipitation file has come for 2h 10m 0s."}
      - {alertname: PqpfPrecipitationSilent, eval_time: 7h5m}
      - alertname: PqpfPrecipitationSilent
        eval_time: 7h10m
        exp_alerts:
          - exp_labels: {severity: critical, domain: rrfs, feed: precipitation}
            exp_annotations: {summary: "No precipitation file has come for 7h 10m 0s."}
      - {alertname: PqpfRunLate, eval_time: 4h10m}
      - alertname: PqpfRunLate
        eval_time: 4h15m
        exp_alerts:
          - exp_labels: {severity: critical, domain: hrrr}
            exp_annotations: {summary: "The newest complete run is 4h 15m 0s old."}
      - {alertname: PqpfRunLate, eval_time: 19h10m}
      - alertname: PqpfRunLate
        eval_time: 19h15m
        exp_alerts:
          - exp_labels: {severity: critical, domain: rrfs}
            exp_annotations: {summary: "The newest complete run is 19h 15m 0s old."}

  - name: twelve-hourly humidity stops
    interval: 5m
    input_series:
      - {series: 'pqpf_run_interval_seconds{feed="humidity"}', values: 43200x172}
      - {series: 'pqpf_input_age_seconds{feed="humidity"}', values: 0+300x172}
    alert_rule_test:
      - {alertname: PqpfHumiditySilent, eval_time: 14h5m}
      - alertname: PqpfHumiditySilent
        eval_time: 14h10m
        exp_alerts:
          - exp_labels: {severity: warning, feed: humidity}
            exp_annotations: {summary: "No humidity file has come for 14h 10m 0s."}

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

  - name: a fault lasts
    interval: 5m
    input_series:
      - {series: pqpf_problems, values: 0 1x5}
    alert_rule_test:
      - {alertname: PqpfLastingTrouble, eval_time: 15m}
      - alertname: PqpfLastingTrouble
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "/health has listed a fault for 15 minutes or more."}

  - name: precipitation stops, and comes back
    interval: 5m
    input_series:
      - {series: 'pqpf_input_age_seconds{feed="precipitation"}', values: 0+300x26 0}
      - {series: 'pqpf_input_age_seconds{feed="humidity"}', values: 0+300x27}
    alert_rule_test:
      - {alertname: PqpfPrecipitationSilent, eval_time: 2h5m}
      - {alertname: PqpfPrecipitationSilent, eval_time: 2h15m}
      - alertname: PqpfPrecipitationSilent
        eval_time: 2h10m
        exp_alerts:
          - exp_labels: {severity: critical, feed: precipitation}
            exp_annotations: {summary: "No precipitation file has come for 2h 10m 0s."}

  - name: humidity stops
    interval: 5m
    input_series:
      - {series: 'pqpf_input_age_seconds{feed="humidity"}', values: 0+300x100}
      - {series: 'pqpf_input_age_seconds{feed="precipitation"}', values: 0+300x100}
    alert_rule_test:
      - {alertname: PqpfHumiditySilent, eval_time: 8h5m}
      - alertname: PqpfHumiditySilent
        eval_time: 8h10m
        exp_alerts:
          - exp_labels: {severity: warning, feed: humidity}
            exp_annotations: {summary: "No humidity file has come for 8h 10m 0s."}

  - name: no run completes
    interval: 5m
    input_series:
      - {series: pqpf_complete_run_age_seconds, values: 7200+300x30}
    alert_rule_test:
      - {alertname: PqpfRunLate, eval_time: 2h10m}
      - alertname: PqpfRunLate
        eval_time: 2h15m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "The newest complete run is 4h 15m 0s old."}

  - name: the worker falls behind
    interval: 5m
    input_series:
      - {series: pqpf_longest_wait_seconds, values: 0+300x12}
    alert_rule_test:
      - {alertname: PqpfLeadWaiting, eval_time: 50m}
      - alertname: PqpfLeadWaiting
        eval_time: 55m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "A lead that has arrived has had no product for 55m 0s."}

  - name: leads fail
    interval: 5m
    input_series:
      - {series: 'pqpf_backlog_leads{state="failed"}', values: 0 2x3}
    alert_rule_test:
      - {alertname: PqpfLeadsFailed, eval_time: 5m}
      - alertname: PqpfLeadsFailed
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, state: failed}
            exp_annotations: {summary: "Leads that have used up their attempts: 2."}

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

  - name: observations stop
    interval: 5m
    input_series:
      - {series: 'pqpf_input_age_seconds{feed="observations"}', values: 86400+300x3}
    alert_rule_test:
      - {alertname: PqpfObservationsSilent, eval_time: 5m}
      - alertname: PqpfObservationsSilent
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, feed: observations}
            exp_annotations: {summary: "The newest observation is 1d 0h 10m 0s old."}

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

  - name: the network loses its skill, and is benched
    interval: 5m
    input_series:
      - {series: 'pqpf_skill_lost{method="network"}', values: 0 0 1x20}
      - {series: 'pqpf_skill_lost{method="regression"}', values: 0x22}
      - {series: 'pqpf_fallbacks_total{reason="stepped_down"}', values: 0 0 0+4x20}
    alert_rule_test:
      - {alertname: PqpfSkillLost, eval_time: 5m}
      - {alertname: PqpfFallingBack, eval_time: 1h}
      - alertname: PqpfSkillLost
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, method: network}
            exp_annotations: {summary: "The network has been worse than its fallback for days."}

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
