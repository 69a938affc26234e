# A scratch HBase with the coprocessor, the proxy, Prometheus and Grafana, published on loopback.
# `--profile fleet` adds Redis and three proxies of two workers each.
name: palpatine

x-secrets: &secrets
  FEED_SECRET: ${FEED_SECRET:-for-local-trials-only}
  ADMIN_TOKEN: ${ADMIN_TOKEN:-for-local-trials-only}

x-proxy: &proxy
  build: .
  environment: *secrets
  depends_on: [hbase]
  stop_grace_period: 35s

services:
  hbase:
    build: {context: ., dockerfile: deploy/hbase/Dockerfile}
    environment:
      <<: *secrets
      FEED_PROXIES: palpatine:9192
      FEED_REDIS: redis://redis:6379

  palpatine:
    <<: *proxy
    command: [--config, /etc/palpatine/palpatine.yaml, --set, "feed.address=0.0.0.0:9192"]
    ports: ["127.0.0.1:9190:9190", "127.0.0.1:9191:9191"]
    volumes: ["./deploy/proxy:/etc/palpatine:ro", "model:/var/lib/palpatine"]

  prometheus:
    image: prom/prometheus:v2.55.1
    ports: ["127.0.0.1:9099:9090"]
    volumes: ["./deploy/prometheus:/etc/prometheus:ro"]

  grafana:
    image: grafana/grafana:11.3.0
    environment: {GF_AUTH_ANONYMOUS_ENABLED: "true"}
    ports: ["127.0.0.1:3000:3000"]
    volumes: ["./deploy/grafana:/etc/grafana/provisioning:ro"]

  redis:
    profiles: [fleet]
    image: redis:7
    command: [redis-server, --save, ""]

  fleet:
    <<: *proxy
    profiles: [fleet]
    command:
      - --config=/etc/palpatine/palpatine.yaml
      - --set=redis=redis://redis:6379
      - --set=feed.required=true
      - --set=workers=2
    deploy: {replicas: 3}
    ports: ["127.0.0.1:9290-9292:9190"]
    volumes: ["./deploy/proxy:/etc/palpatine:ro"]

volumes:
  model:
