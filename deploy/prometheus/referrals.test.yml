# promtool test rules referrals.test.yml
# Each peer's name says its case. Values are 6 hours apart, and what changes does so after five weeks.
rule_files: [alerts.yml]
evaluation_interval: 6h

tests:
  - name: a seller's sales per followed link are held against its own past
    interval: 6h
    input_series:
      - series: coopzoom_referral_follows_total{coopzoom_node="books", peer="hiding"}
        values: 0+100x168
      - series: coopzoom_referral_sales_total{coopzoom_node="books", peer="hiding"}
        values: 0+5x140 700x27
      - series: coopzoom_referral_follows_total{coopzoom_node="books", peer="hiding-most"}
        values: 0+100x168
      - series: coopzoom_referral_sales_total{coopzoom_node="books", peer="hiding-most"}
        values: 0+5x140 701+1x27
      - series: coopzoom_referral_follows_total{coopzoom_node="books", peer="dipped"}
        values: 0+100x168
      - series: coopzoom_referral_sales_total{coopzoom_node="books", peer="dipped"}
        values: 0+5x140 703+3x27
      - series: coopzoom_referral_follows_total{coopzoom_node="books", peer="less-traffic"}
        values: 0+100x140 14020+20x27
      - series: coopzoom_referral_sales_total{coopzoom_node="books", peer="less-traffic"}
        values: 0+5x140 701+1x27
      - series: coopzoom_referral_follows_total{coopzoom_node="books", peer="more-traffic"}
        values: 0+100x140 15000+1000x27
      - series: coopzoom_referral_sales_total{coopzoom_node="books", peer="more-traffic"}
        values: 0+5x168
      - series: coopzoom_referral_follows_total{coopzoom_node="books", peer="restarted"}
        values: 0+100x150 0+100x17
      - series: coopzoom_referral_sales_total{coopzoom_node="books", peer="restarted"}
        values: 0+5x150 0+5x17
      - series: coopzoom_referral_follows_total{coopzoom_node="books", peer="new"}
        values: _x136 0+100x32
      - series: coopzoom_referral_sales_total{coopzoom_node="books", peer="new"}
        values: _x136 0x32
      - series: coopzoom_referral_follows_total{coopzoom_node="books", peer="quiet"}
        values: 0+5x168
      - series: coopzoom_referral_sales_total{coopzoom_node="books", peer="quiet"}
        values: 0+0.25x140 35x27
      - series: coopzoom_referral_follows_total{coopzoom_node="books", peer="commission"}
        values: 0x168
      - series: coopzoom_referral_sales_total{coopzoom_node="books", peer="commission"}
        values: 0x168
    alert_rule_test:
      - {alertname: CoopzoomReferralSalesFalling, eval_time: 37d, exp_alerts: []}
      - alertname: CoopzoomReferralSalesFalling
        eval_time: 42d
        exp_alerts:
          - exp_labels: {coopzoom_node: books, peer: hiding, severity: warning}
            exp_annotations: {summary: "hiding reports under half its usual sales per link from books."}
          - exp_labels: {coopzoom_node: books, peer: hiding-most, severity: warning}
            exp_annotations: {summary: "hiding-most reports under half its usual sales per link from books."}
