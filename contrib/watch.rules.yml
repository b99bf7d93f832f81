# Prometheus alerts for `monplace watch`, at its default of one round every 5 minutes.
groups:
  - name: monplace-watch
    rules:
      - alert: MonplaceWatchAbsent
        expr: absent(monplace_watch_last_round_timestamp_seconds)
        for: 20m
        labels: {severity: warning}
        annotations:
          summary: No watch metrics are scraped. Check the service and its --metrics path.
      - alert: MonplaceWatchStopped
        expr: time() - monplace_watch_last_round_timestamp_seconds > 1200
        labels: {severity: critical}
        annotations:
          summary: The watch of {{ $labels.plan }} has finished no round for 20 minutes.
      - alert: MonplaceCoverageUnknown
        expr: sum without (status) (monplace_watch_status{status=~"failed|unknown"}) == 1
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: The rounds of {{ $labels.plan }} fail or have missing data. See the watch's log.
      - alert: MonplacePlanNotInForce
        expr: sum without (status) (monplace_watch_status{status=~"drift|stale"}) == 1
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: The devices do not have the monitors of {{ $labels.plan }}.
      - alert: MonplaceCoverageBelowThreshold
        expr: monplace_watch_coverage_ratio < monplace_watch_threshold_ratio
        for: 30m
        labels: {severity: critical}
        annotations:
          summary: Coverage of {{ $labels.plan }} is {{ $value | humanizePercentage }}.
      - alert: MonplaceGoalMissed
        expr: monplace_watch_below_goal_seconds > 6 * 3600
        keep_firing_for: 30m
        labels: {severity: warning}
        annotations:
          summary: A goal of {{ $labels.plan }} has been missed for 6 hours. Review the proposed plan.
