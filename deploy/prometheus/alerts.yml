# Counters add up across a node's replicas; gauges describe the whole node. docs/operations.md says what to do.
groups:
  - name: coopzoom
    rules:
      - alert: CoopzoomNodeDown
        # Looks back, as Kubernetes removes the targets of pods that are gone.
        expr: |
          max by (coopzoom_node) (max_over_time(up{coopzoom_node!=""}[1h]))
          unless on (coopzoom_node) up == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "No replica of {{ $labels.coopzoom_node }} answers."

      - alert: CoopzoomDegraded
        # Held for longer than the range, so that one blip does not fire it.
        expr: sum by (coopzoom_node) (rate(coopzoom_degraded_total[2m])) > 0
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.coopzoom_node }} cannot store events, so it neither learns nor forwards."

      - alert: CoopzoomPeerDown
        # Averaged, so that a peer that comes back for moments still counts as down.
        expr: min by (coopzoom_node, peer) (avg_over_time(coopzoom_peer_up[2m])) < 0.5
        for: 3m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.coopzoom_node }} leaves out its peer {{ $labels.peer }}."

      - alert: CoopzoomOutboxGrowing
        expr: |
          (max by (coopzoom_node) (coopzoom_unsent_outcomes) > 100)
          > max by (coopzoom_node) (coopzoom_unsent_outcomes offset 5m)
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Outcomes that {{ $labels.coopzoom_node }} owes its peers are piling up."

      - alert: CoopzoomLinesPending
        # Their number need not be large, nor grow: one line is money that the peer's ledger lacks.
        expr: max by (coopzoom_node, peer) (coopzoom_pending_lines) > 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.peer }} has not confirmed sales or refunds of {{ $labels.coopzoom_node }}."

      - alert: CoopzoomLearningLag
        expr: max by (coopzoom_node) (coopzoom_learning_lag_seconds) > 30
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "A replica of {{ $labels.coopzoom_node }} learns more than 30 s behind its log."

      - alert: CoopzoomNoFeedback
        # At a click rate of 1%, 1,000 items go unclicked once in 23,000 times.
        expr: |
          sum by (coopzoom_node) (increase(coopzoom_decisions_total[30m])) >= 1000
          unless sum by (coopzoom_node) (increase(coopzoom_feedback_total{result="recorded"}[30m])) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.coopzoom_node }} shows items, but records no feedback."

      - alert: CoopzoomAcceptanceFalling
        # Against what the day before would predict. From 100 expected, a fall of 30% is three standard deviations.
        expr: |
          sum by (coopzoom_node) (increase(coopzoom_accepted_total[30m]))
          < 0.7 * (
            sum by (coopzoom_node) (increase(coopzoom_outcomes_total[30m]))
            * sum by (coopzoom_node) (increase(coopzoom_accepted_total[1d] offset 30m))
            / sum by (coopzoom_node) (increase(coopzoom_outcomes_total[1d] offset 30m))
            >= 100
          )
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Acceptance at {{ $labels.coopzoom_node }} is over 30% below that of the last day."

  - name: coopzoom-referrals
    interval: 4m  # it reads weeks of samples
    rules:
      - alert: CoopzoomReferralSalesFalling
        # The week's sales, against what the rate of the four weeks before would predict. Sales trail follows, so it
        # predicts from the lower of two weeks' follows. The 5 keeps chance out where sales are few.
        expr: |
          sum by (coopzoom_node, peer) (increase(coopzoom_referral_sales_total[1w])) + 5
          < 0.5 * (
            sum by (coopzoom_node, peer) (increase(coopzoom_referral_follows_total[1w]))
            < sum by (coopzoom_node, peer) (increase(coopzoom_referral_follows_total[1w] offset 1w))
            or sum by (coopzoom_node, peer) (increase(coopzoom_referral_follows_total[1w] offset 1w))
          )
          * sum by (coopzoom_node, peer) (increase(coopzoom_referral_sales_total[4w] offset 1w))
          / sum by (coopzoom_node, peer) (increase(coopzoom_referral_follows_total[4w] offset 1w))
        for: 6h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.peer }} reports under half its usual sales per link from {{ $labels.coopzoom_node }}."
