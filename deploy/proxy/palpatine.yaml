# For docker-compose.yml. Saving this file applies it.
upstream: hbase:9090
admin:
  token: env:ADMIN_TOKEN
feed:
  secret: env:FEED_SECRET
