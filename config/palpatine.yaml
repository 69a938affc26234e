# Every setting of Palpatine, at its default. Keep only the lines that you change.
#
# Sizes: 512KB, 256MB, 1.5GiB (all powers of 1024). Durations: 500ms, 30s, 1h30m. Shares: 10%.
# A secret is written in place, or as ${NAME}, env:NAME or file:PATH.
# Saving the file applies it, except for the settings marked [restart].

mode: serve                   # Or observe: forward every call, and work out what caching would do.

listen:                       # [restart]
  address: 127.0.0.1:9190     # Where clients connect, in any dialect.
  http: true                  # false: refuse Thrift over HTTP.
  http_hosts: []              # More names by which HTTP clients may call a port on loopback.
  neutral_headers: []         # More HTTP headers that say nothing of who is calling.
  tls_cert:                   # PEM certificate chain. With it, clients must use TLS.
  tls_key:                    # Its key, unless the same file holds it.
  tls_client_ca:              # PEM certificates. With them, each client must show one they signed.

admin:
  address: 127.0.0.1:9191     # [restart] Metrics, health, purge and the status page.
  token:                      # A secret. Off loopback, it is needed to purge or to see keys.

upstream:
  addresses: [127.0.0.1:9090] # [restart] Thrift gateways of one cluster, all of one service.
  protocol: auto              # auto, binary or compact.
  transport: auto             # auto, unframed, framed, http or sasl.
  http_path: /                # [restart] For a gateway in HTTP mode.
  headers_file:               # [restart] `Name: value` lines, for the proxy's own HTTP calls only.
  tls: false                  # [restart] The gateway's certificate and name are always verified.
  tls_ca:                     # [restart] PEM certificates to trust. Empty: the system's.
  tls_cert:                   # [restart] A client certificate, if the gateway asks for one.
  tls_key:                    # [restart] Its key.
  timeout: 60s                # For one call, with its wait for a connection and its retries.
  ddl_timeout: 10m            # The same, for calls that create, change or drop a table.
  connect_timeout: 2s         # For opening a connection, and for a health check.
  idle_timeout: 30s           # Close an idle connection. Keep it under the gateway's own (60s).
  health_interval: 1s         # Between health checks of each gateway.
  pool: 128                   # [restart] Client calls in flight. One table may have two thirds.
  prefetch_pool: 8            # [restart] Prefetch calls in flight. More are dropped.
  scanner_idle: 10m           # Close a scanner that is not read for this long,
  scanner_grace: 10m          # or for this long, once its client has disconnected.

kerberos:                     # [restart] See docs/security.md.
  keytab:                     # With it, every client must prove itself by Kerberos.
  principal:                  # The proxy logs in as this. Empty: the keytab's first.
  gateway_principal:          # Empty: hbase/_HOST for SASL, and HTTP/_HOST for HTTP.
  qop: auto                   # Clients' least: auth, auth-int or auth-conf. auto: the gateway's.
  gateway_qop: auto           # A gateway's least. auto: the same as qop, or any if that is auto.
  service_users: []           # Principals whose calls run as the proxy itself, with its rights.

cache:
  size: 256MB                 # Both spaces, with overhead. 0 forwards everything.
  max_age: 60s                # Bounds how long a change made behind the proxy can go unseen.
  coherence: immediate        # Or: strict, temporal 5s, delta 3, diff 10%, polled, one-time.
  policy: s3-fifo             # [restart] s3-fifo, lru, association, decision-tree or evolution.
  prefetch_share: 10%         # The most that unused prefetches may take.
  scan_share: 5%              # The most that one scan may add. 0: forward every scan.
  max_row: 4MB                # A larger row is served but not kept.
  write_quarantine: 60s       # Keep a row out this long after a write that may still land.
  audit: 0.01%                # Hits that are read again from HBase and compared. 0: none.

eviction:                     # For the mined policies.
  support: 0.01%              # association: the share of sessions that must hold both reads,
  confidence: 20%             # and of those with the first that must hold the second.
  period: 1m                  # evolution: history is cut into calendar windows this long,
  periods: 12                 # and this many are kept.
  frequent: 0.02%             # A frequent path's share of reads. A tenth of it is infrequent.
  test: delta                 # Or regression: how a path is judged to be conserved.
  alpha: 75%                  # delta: a step of this share of a path's mean is a jump.
  beta: 35%                   # delta: the share of steps that may be jumps.
  gamma: 75%                  # delta: the largest root mean square of the steps.
  zeta: 80%                   # regression: the largest trend plus scatter.

feed:                         # Reports from the coprocessor.
  address:                    # [restart] Where region servers connect. Empty: no feed.
  secret:                     # [restart] The same as their palpatine.feed.secret.
  timeout: 2s                 # Rows bypass the cache while their server is silent this long.
  required: false             # [restart] With Redis: cache nothing until a coprocessor is heard.

redis:                        # [restart] Redis or Valkey, to share writes and the model in a fleet.
  url:                        # A secret: redis://host:6379/0, or rediss:// for TLS. Empty: none.
                              # Through Sentinel: redis+sentinel://host:26379,other:26379/name/0.
  password:                   # A secret, unless the URL holds it.
  tls_ca:                     # PEM certificates to trust. Empty: the system's.
  prefix: palpatine           # Of its keys. Give each HBase cluster its own.
  stream_length: 100000       # Messages kept. A proxy that falls further behind drops its cache.
  peer_timeout: 10s           # Bypass this long for a proxy that falls silent, then give it up.

ports: {}                     # More ports on the same cache. Adding or removing one: [restart]
# ports:
#   127.0.0.1:9193:
#     coherence: temporal 30s # Comes before each table's own mode.
#     tables: {prices: polled}

prefetch:
  heuristic: adaptive         # off, fetch-all, top-n, progressive or adaptive.
  top_n: 5                    # Nodes that top-n takes.
  levels: 2                   # Levels that progressive stays ahead.
  batch: 32                   # Rows in one prefetch call.
  min_precision: 15%          # A kind of prediction that is right less often is silenced.
  budget: 35%                 # Waste allowed, as a share of the rows and bytes that clients needed.
  cell_values: true           # Look for keys in replies. false: no cell value reaches the miner.
  warm_rows: 100000           # The hottest keys, saved beside the model and fetched after a restart.
  warm_rate: 5000             # The most rows a second that are fetched then.

mining:
  interval: 10s               # Mine this often, if there are new reads. 0: never on a timer.
  log_size: 0                 # Also mine after this many new reads. 0: never on size.
  once: false                 # Keep the first model that has anything in it, or the saved one.
  cpu: 5%                     # The miner's share of one core. It samples reads to keep within it.
  session_gap: 1s             # A longer pause on a connection ends its session.
  window: 200000              # The latest reads that patterns are mined from.
  memory: 512MB               # The worker's memory. The window shrinks to fit.
  queue: 4MB                  # Reads waiting for the worker. More are dropped and counted.
  min_length: 3               # Of a mined pattern.
  max_length: 15
  support_start: 50%          # Share of sessions that must hold a pattern, at first.
  support_step: 50%           # The threshold is multiplied by this
  support_floor: 0.01%        # until it reaches this,
  enough: 2000                # or until there are this many patterns.
  max_patterns: 10000         # The best by length x support are kept.
  model_size: 24MB            # Of the sequences that adaptive keeps, in each serving process.
  model_file: auto            # [restart] A path, off, or auto: under $XDG_STATE_HOME/palpatine.
  sequences: []               # Reads that you know follow one another. A row or columns left out
  # sequences:                # are those of the first read. Write a binary byte as \xNN.
  #   - [{table: settings, row: global}, {table: settings, row: flags}]
  #   - [{table: users, columns: [info]}, {table: carts, columns: []}]

trace:                        # Recording accesses, for simulate, mine, advise and rules.
  directory:                  # Empty: record nothing.
  file_size: 16MB             # Start a new file at this size.
  max_size: 1GB               # Delete the oldest files past this total.
  hash_keys: false            # Record a keyed hash in place of each row key.

limits:
  message: 256MB              # One call or reply.
  buffers: 512MB              # All calls being received and replies not yet taken, together.
  receive_timeout: 60s        # For the rest of a call, unless it is coming at 64KB a second.
  nesting: 64                 # Depth of values in a message. HBase's go to 7.
  container: 10000000         # Items in one list or map.
  connections: 10000          # Clients connected to a port at once.
  pipeline: 1000              # Pipelined calls served before other clients get a turn.
  batch_rows: 1000            # A read of more rows bypasses the cache.
  scanners: 100000            # Scanners open at once.

tables: {}                    # By name. What a table leaves out follows the settings above.
# tables:
#   ns:events:
#     cache: false            # Forward its reads.
#   users:
#     max_age: 5s
#     coherence: delta 2
#     heuristic: top-n

workers: 1                    # [restart] Serving processes, up to 64. They divide cache.size.
drain_timeout: 20s            # On SIGTERM, wait this long for calls in flight.
log_level: info               # debug, info, warning or error.
