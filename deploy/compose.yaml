# Three shops with simulated shoppers and monitoring: docker compose -f deploy/compose.yaml up --build
# The default keys are public, so ports are published on 127.0.0.1 only. docs/deploy.md lists the variables.
name: coopzoom

x-image: &image
  build:
    context: ..
    dockerfile: deploy/image/Dockerfile
  read_only: true
  tmpfs: ["/tmp:mode=1777"]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-node: &node
  <<: *image
  entrypoint: [sh, /etc/coopzoom/start.sh]
  volumes: ["./compose:/etc/coopzoom:ro"]
  depends_on:
    redis: {condition: service_healthy}
  healthcheck:
    test: [CMD, python3, -c, "import http.client as h; c = h.HTTPConnection('127.0.0.1:8001'); c.request('GET', '/readyz'); assert c.getresponse().status == 200"]
    interval: 5s
    timeout: 5s
    start_period: 2m
  stop_grace_period: 15s
  restart: unless-stopped

x-keys: &keys
  COOPZOOM_APP_KEY: &app-key ${COOPZOOM_APP_KEY:-demo-app-key}
  COOPZOOM_ADMIN_KEY: ${COOPZOOM_ADMIN_KEY:-demo-admin-key}

services:
  books:
    <<: *node
    command: [books, &algorithm "${COOPZOOM_ALGORITHM:-dcza-plus}"]
    environment:
      <<: *keys
      BOOKS_KITCHEN_SECRET: &books-kitchen ${BOOKS_KITCHEN_SECRET:-demo-books-kitchen}
      BOOKS_OUTDOOR_SECRET: &books-outdoor ${BOOKS_OUTDOOR_SECRET:-demo-books-outdoor}
    ports: ["127.0.0.1:8001:8001"]

  kitchen:
    <<: *node
    command: [kitchen, *algorithm]
    environment:
      <<: *keys
      BOOKS_KITCHEN_SECRET: *books-kitchen
      KITCHEN_OUTDOOR_SECRET: &kitchen-outdoor ${KITCHEN_OUTDOOR_SECRET:-demo-kitchen-outdoor}
    ports: ["127.0.0.1:8002:8001"]

  outdoor:
    <<: *node
    command: [outdoor, *algorithm]
    environment:
      <<: *keys
      BOOKS_OUTDOOR_SECRET: *books-outdoor
      KITCHEN_OUTDOOR_SECRET: *kitchen-outdoor
    ports: ["127.0.0.1:8003:8001"]

  # One server for all three, to stay small: each node's keys carry its name.
  redis:
    image: docker.io/library/redis:7.4-alpine
    command: [redis-server, --appendonly, "yes", --appendfsync, everysec, --maxmemory-policy, noeviction]
    volumes: ["redis:/data"]
    healthcheck:
      test: [CMD-SHELL, redis-cli ping | grep -q PONG]
      interval: 2s
      start_period: 2m
    restart: unless-stopped

  load:
    <<: *image
    command:
      - load
      - shops
      - --url=http://books:8001
      - --url=http://kitchen:8001
      - --url=http://outdoor:8001
      - --rate=${COOPZOOM_LOAD_RATE:-50}
      - --duration=${COOPZOOM_LOAD_SECONDS:-3600}
      - --feedback-delay=1
    environment:
      COOPZOOM_APP_KEY: *app-key
    depends_on:
      books: {condition: service_healthy}
      kitchen: {condition: service_healthy}
      outdoor: {condition: service_healthy}

  prometheus:
    image: docker.io/prom/prometheus:v2.53.4
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.time=90d  # referrals' sales are read over weeks
    volumes:
      - ./prometheus/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./prometheus/alerts.yml:/etc/prometheus/alerts.yml:ro
      - prometheus:/prometheus
    ports: ["127.0.0.1:9090:9090"]
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:9090/-/ready"]
      interval: 5s
      start_period: 1m
    restart: unless-stopped

  # Anyone may look and nobody can log in: the dashboard comes from its file.
  grafana:
    image: docker.io/grafana/grafana:11.6.0
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_AUTH_BASIC_ENABLED: "false"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /var/lib/grafana/dashboards/coopzoom.json
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/var/lib/grafana/dashboards:ro
    ports: ["127.0.0.1:3000:3000"]
    depends_on: [prometheus]
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:3000/api/health"]
      interval: 5s
      start_period: 1m
    restart: unless-stopped

volumes:
  redis:
  prometheus:
