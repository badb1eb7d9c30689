# promtool test rules alerts.test.yml
# Each node's name says its case. Values are a minute apart.
rule_files: [alerts.yml]

tests:
  - name: a node is down only when all its replicas are
    interval: 1m
    input_series:
      - series: up{coopzoom_node="down", instance="a"}
        values: 1 0x20
      - series: up{coopzoom_node="down", instance="b"}
        values: 1 0x20
      - series: up{coopzoom_node="gone", instance="a"}
        values: 1 stale
      - series: up{coopzoom_node="half", instance="a"}
        values: 1 0x20
      - series: up{coopzoom_node="half", instance="b"}
        values: 1x20
      - series: up{job="another"}
        values: 0x20
    alert_rule_test:
      - {alertname: CoopzoomNodeDown, eval_time: 2m, exp_alerts: []}
      - alertname: CoopzoomNodeDown
        eval_time: 10m
        exp_alerts:
          - exp_labels: {coopzoom_node: down, severity: critical}
            exp_annotations: {summary: "No replica of down answers."}
          - exp_labels: {coopzoom_node: gone, severity: critical}
            exp_annotations: {summary: "No replica of gone answers."}

  - name: degraded answers fire, but not a blip or a restart
    interval: 1m
    input_series:
      - series: coopzoom_degraded_total{coopzoom_node="degraded", instance="a"}
        values: 0+60x20
      - series: coopzoom_degraded_total{coopzoom_node="degraded", instance="b"}
        values: 0x20
      - series: coopzoom_degraded_total{coopzoom_node="blip", instance="a"}
        values: 0x8 5x10
      - series: coopzoom_degraded_total{coopzoom_node="restarted", instance="a"}
        values: 9x4 0x15
    alert_rule_test:
      - {alertname: CoopzoomDegraded, eval_time: 2m, exp_alerts: []}
      - alertname: CoopzoomDegraded
        eval_time: 10m
        exp_alerts:
          - exp_labels: {coopzoom_node: degraded, severity: critical}
            exp_annotations: {summary: "degraded cannot store events, so it neither learns nor forwards."}

  - name: a peer that one replica leaves out is down
    interval: 1m
    input_series:
      - series: coopzoom_peer_up{coopzoom_node="cut-off", instance="a", peer="kitchen"}
        values: 0x20
      - series: coopzoom_peer_up{coopzoom_node="cut-off", instance="b", peer="kitchen"}
        values: 1x20
      - series: coopzoom_peer_up{coopzoom_node="cut-off", instance="a", peer="outdoor"}
        values: 1x20
      - series: coopzoom_peer_up{coopzoom_node="blip", instance="a", peer="kitchen"}
        values: 1x7 0 0 1x10
    alert_rule_test:
      - {alertname: CoopzoomPeerDown, eval_time: 2m, exp_alerts: []}
      - alertname: CoopzoomPeerDown
        eval_time: 10m
        exp_alerts:
          - exp_labels: {coopzoom_node: cut-off, peer: kitchen, severity: warning}
            exp_annotations: {summary: "cut-off leaves out its peer kitchen."}

  - name: an outbox fires if it is large and grows
    interval: 1m
    input_series:
      - series: coopzoom_unsent_outcomes{coopzoom_node="growing", instance="a"}
        values: 0+50x30
      - series: coopzoom_unsent_outcomes{coopzoom_node="draining", instance="a"}
        values: 9000-100x30
      - series: coopzoom_unsent_outcomes{coopzoom_node="steady", instance="a"}
        values: 500x30
      - series: coopzoom_unsent_outcomes{coopzoom_node="small", instance="a"}
        values: 60+1x30
      - series: coopzoom_unsent_outcomes{coopzoom_node="small", instance="b"}
        values: 60+1x30
    alert_rule_test:
      - {alertname: CoopzoomOutboxGrowing, eval_time: 10m, exp_alerts: []}
      - alertname: CoopzoomOutboxGrowing
        eval_time: 25m
        exp_alerts:
          - exp_labels: {coopzoom_node: growing, severity: warning}
            exp_annotations: {summary: "Outcomes that growing owes its peers are piling up."}

  - name: one line fires if it stays pending
    interval: 1m
    input_series:
      - series: coopzoom_pending_lines{coopzoom_node="stuck", instance="a", peer="books"}
        values: 1x70
      - series: coopzoom_pending_lines{coopzoom_node="stuck", instance="a", peer="kitchen"}
        values: 0x70
      - series: coopzoom_pending_lines{coopzoom_node="busy", instance="a", peer="books"}
        values: 9x30 0 9x40
    alert_rule_test:
      - {alertname: CoopzoomLinesPending, eval_time: 50m, exp_alerts: []}
      - alertname: CoopzoomLinesPending
        eval_time: 65m
        exp_alerts:
          - exp_labels: {coopzoom_node: stuck, peer: books, severity: warning}
            exp_annotations: {summary: "books has not confirmed sales or refunds of stuck."}

  - name: the slowest replica's lag counts, not the sum
    interval: 1m
    input_series:
      - series: coopzoom_learning_lag_seconds{coopzoom_node="behind", instance="a"}
        values: 45x20
      - series: coopzoom_learning_lag_seconds{coopzoom_node="behind", instance="b"}
        values: 0x20
      - series: coopzoom_learning_lag_seconds{coopzoom_node="close", instance="a"}
        values: 20x20
      - series: coopzoom_learning_lag_seconds{coopzoom_node="close", instance="b"}
        values: 20x20
    alert_rule_test:
      - {alertname: CoopzoomLearningLag, eval_time: 4m, exp_alerts: []}
      - alertname: CoopzoomLearningLag
        eval_time: 10m
        exp_alerts:
          - exp_labels: {coopzoom_node: behind, severity: warning}
            exp_annotations: {summary: "A replica of behind learns more than 30 s behind its log."}

  - name: a busy node needs recorded feedback at some replica
    interval: 1m
    input_series:
      - series: coopzoom_decisions_total{coopzoom_node="unheard", instance="a"}
        values: 0+100x60
      - series: coopzoom_feedback_total{coopzoom_node="unheard", instance="a", result="recorded"}
        values: 0x60
      - series: coopzoom_feedback_total{coopzoom_node="unheard", instance="a", result="late"}
        values: 0+5x60
      - series: coopzoom_decisions_total{coopzoom_node="heard", instance="a"}
        values: 0+100x60
      - series: coopzoom_feedback_total{coopzoom_node="heard", instance="a", result="recorded"}
        values: 0x60
      - series: coopzoom_feedback_total{coopzoom_node="heard", instance="b", result="recorded"}
        values: 0+1x60
      - series: coopzoom_decisions_total{coopzoom_node="quiet", instance="a"}
        values: 0+5x60
      - series: coopzoom_feedback_total{coopzoom_node="quiet", instance="a", result="recorded"}
        values: 0x60
    alert_rule_test:
      - {alertname: CoopzoomNoFeedback, eval_time: 15m, exp_alerts: []}
      - alertname: CoopzoomNoFeedback
        eval_time: 50m
        exp_alerts:
          - exp_labels: {coopzoom_node: unheard, severity: warning}
            exp_annotations: {summary: "unheard shows items, but records no feedback."}

  - name: acceptance is a share, and needs enough outcomes
    interval: 1m
    input_series:
      - series: coopzoom_outcomes_total{coopzoom_node="halved", instance="a"}
        values: 0+100x180
      - series: coopzoom_accepted_total{coopzoom_node="halved", instance="a"}
        values: 0+20x120 2410+10x60
      - series: coopzoom_outcomes_total{coopzoom_node="dipped", instance="a"}
        values: 0+100x180
      - series: coopzoom_accepted_total{coopzoom_node="dipped", instance="a"}
        values: 0+20x120 2417+17x60
      - series: coopzoom_outcomes_total{coopzoom_node="night", instance="a"}
        values: 0+100x120 12030+30x60
      - series: coopzoom_accepted_total{coopzoom_node="night", instance="a"}
        values: 0+20x120 2406+6x60
      - series: coopzoom_outcomes_total{coopzoom_node="few", instance="a"}
        values: 0+10x180
      - series: coopzoom_accepted_total{coopzoom_node="few", instance="a"}
        values: 0+2x120 240x60
    alert_rule_test:
      - {alertname: CoopzoomAcceptanceFalling, eval_time: 125m, exp_alerts: []}
      - alertname: CoopzoomAcceptanceFalling
        eval_time: 170m
        exp_alerts:
          - exp_labels: {coopzoom_node: halved, severity: warning}
            exp_annotations: {summary: "Acceptance at halved is over 30% below that of the last day."}
