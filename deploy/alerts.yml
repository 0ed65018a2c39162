# Prometheus rules for pqpf, scraped as the job "pqpf". docs/alerts.md says what to do about each.
# Critical: products are not coming. Warning: they come, but are fewer or worse than they should be.
groups:
  - name: pqpf
    rules:
      - alert: PqpfDown
        expr: up{job="pqpf"} == 0 or absent(up{job="pqpf"})
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: The service does not answer, or is not being scraped.

      # A service that keeps dying can be up at most scrapes.
      - alert: PqpfRestarting
        expr: changes(process_start_time_seconds{job="pqpf"}[1h]) > 3
        labels: {severity: warning}
        annotations:
          summary: The service started {{ $value }} times in an hour.

      # Sooner than the unit's watchdog, which restarts the service after three minutes.
      - alert: PqpfStalled
        expr: pqpf_loop_age_seconds > 60
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The planner has stood still for {{ $value | humanizeDuration }}.

      # These two pass on the service's own list of problems, whose limits follow each feed's run_every.
      # A problem's age outlasts a restart, which `for` would not.
      - alert: PqpfNoForecasts
        expr: pqpf_problem_age_seconds{problem=~"no fresh precipitation|runs are late|cannot store products"} > 5 * 60
        labels: {severity: critical}
        annotations:
          summary: "For {{ $value | humanizeDuration }}: {{ $labels.problem }}."

      - alert: PqpfLastingTrouble
        expr: pqpf_problem_age_seconds{problem!~"no fresh precipitation|runs are late|cannot store products"} > 15 * 60
        labels: {severity: warning}
        annotations:
          summary: "For {{ $value | humanizeDuration }}: {{ $labels.problem }}."

      # Long enough for a feed to deliver the file again by itself.
      - alert: PqpfInputsRejected
        expr: pqpf_backlog_leads{state="rejected"} > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "Leads whose input is bad: {{ $value }}."

      # PqpfNoModel covers the reason no_weights, and PqpfLastingTrouble the reason stepped_down.
      - alert: PqpfFallingBack
        expr: increase(pqpf_fallbacks_total{reason!~"no_weights|stepped_down"}[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: A lower rung of the ladder went out in the last hour ({{ $labels.reason }}).

      - alert: PqpfNoModel
        expr: pqpf_model_serving == 0 unless pqpf_calibration_serving == 1
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: No model or calibration serves, so every product is the smoothed reference.

      # A month, and two weeks for a training to finish or be repeated.
      - alert: PqpfModelStale
        expr: pqpf_model_age_seconds > 45 * 86400
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: The serving model's data is {{ $value | humanizeDuration }} old.

      # A dry spell can refuse the daily fit for some days.
      - alert: PqpfCalibrationStale
        expr: pqpf_calibration_age_seconds > 14 * 86400
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: The serving calibration's data ended {{ $value | humanizeDuration }} ago.

      # One failure may be an outage; the service tries again within minutes.
      - alert: PqpfCalibrationFailing
        expr: increase(pqpf_failures_total{kind="calibration"}[1d]) > 2
        labels: {severity: warning}
        annotations:
          summary: The automatic calibration keeps failing.

      # The service tries again after a day.
      - alert: PqpfTrainingFailed
        expr: increase(pqpf_failures_total{kind="training"}[1d]) > 0
        labels: {severity: warning}
        annotations:
          summary: A scheduled training failed in the last day.

      # Observations come an hour or two late, and some feeds give only every sixth hour.
      - alert: PqpfScoringStopped
        expr: pqpf_scored_age_seconds > 12 * 3600
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: The newest scored hour is {{ $value | humanizeDuration }} old.
