image:
  repository: coopzoom # no image is published: build deploy/image/Dockerfile and push it to your registry
  tag: "" # empty: the chart's appVersion
  pullPolicy: IfNotPresent
imagePullSecrets: []

# The node's TOML file, as YAML: see docs/configuration.md. The chart sets node.listen, node.redis, the two keys and
# each peer's secret.
config:
  node:
    name: "" # empty: the release's name
    drain_s: 5 # how long a stopping pod keeps serving, while proxies learn that it is going. Its grace is 30 s more
  learning: {}
  feedback: {}
  visitors: {}
  features: []
  item_features: []
  placements: []
  items: []
  peers: []

secrets:
  # A Secret of your own in place of all below and of redis.url. Its keys are app-key, admin-key, peer-NAME for each
  # peer, and redis-password (letters and digits) for the chart's Redis or redis-url for an outside one.
  existingSecret: ""
  rotating: [] # the keys of existingSecret that have a second value: [app-key] reads app-key and app-key.2
  # An empty value keeps what the release has. At the first install, the two keys are made at random.
  # For a rotation, each takes a list of two, which are both accepted.
  appKey: ""
  adminKey: ""
  peers: {} # NAME: the secret agreed with that peer

# Certificates of authorities, as PEM, to trust for Redis and for peers: --set-file privateCA=ca.pem
privateCA: ""

replicas: 2 # ignored with autoscaling
autoscaling:
  enabled: false
  minReplicas: 2
  maxReplicas: 8
  targetCPUPercent: 60 # of resources.requests.cpu. A replica is one process, so keep that to 0.9 of a core or less
disruptionBudget: # of the node's pods, and not of Redis
  enabled: true
  maxUnavailable: 1
resources:
  requests: {cpu: 500m, memory: 512Mi}
  limits: {memory: 1Gi}

service:
  port: 8001
# An IPv6-only cluster needs this.
ipv6: false # true: pods listen on IPv6 and IPv4, and the Service takes each family that the cluster has

# Exposes /peer/ and nothing else.
ingress:
  enabled: false
  host: ""
  className: ""
  tlsSecret: ""
  annotations: {}

# Scrapes each replica, with the label coopzoom_node that the alerts need. It needs the Prometheus Operator.
serviceMonitor:
  enabled: false
  interval: 15s
  labels: {}

redis:
  enabled: true # false: an outside one, at url
  url: "" # one server, Sentinel or a Cluster: see docs/deploy.md
  image: docker.io/library/redis:7.4-alpine
  storage: 4Gi
  storageClass: ""
  maxmemory: 2gb # past it, answers are degraded. Keep the memory limit at twice this, for rewriting the file
  resources:
    requests: {cpu: 250m, memory: 512Mi}
    limits: {memory: 4Gi}

# Null leaves an id to the platform, as OpenShift needs.
podSecurityContext:
  runAsNonRoot: true
  runAsUser: 10001
  runAsGroup: 10001
  fsGroup: 10001
  seccompProfile: {type: RuntimeDefault}

# For the node's pods.
podAnnotations: {}
nodeSelector: {}
tolerations: []
affinity: {}
