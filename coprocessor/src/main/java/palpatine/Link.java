package palpatine;

import java.io.IOException;
import java.util.List;
import java.util.function.Supplier;
import org.apache.hadoop.hbase.ServerName;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** The thread that carries one outbox to its receiver, so a slow one holds up no other. */
final class Link {
  private static final Logger LOG = LoggerFactory.getLogger(Link.class);
  private static final long HEARTBEAT_MILLIS = 200;
  private static final long RETRY_MILLIS = 500;
  // Facts are repeated this often, for receivers that share a channel and join it late.
  private static final long REPEAT_MILLIS = 1000;
  private static final long STUCK_MILLIS = 10_000;

  final Outbox outbox;
  private final Channel channel;
  private final Facts facts;
  private final int gatherMillis;
  private final Supplier<ServerName> server;
  private final Thread thread = new Thread(this::run);
  private volatile long lastSent = Facts.now();
  private volatile boolean stopped;
  private long sequence;

  Link(Channel channel, Outbox outbox, Facts facts, Supplier<ServerName> server, int gather) {
    gatherMillis = gather;
    this.channel = channel;
    this.outbox = outbox;
    this.facts = facts;
    this.server = server;
  }

  void start() {
    thread.setName("palpatine-feed " + channel);
    thread.setDaemon(true);
    thread.start();
  }

  void stop() {
    stopped = true;
    thread.interrupt();
    channel.close();
  }

  /** Breaks a connection whose receiver has stopped reading. Sockets have no write timeout. */
  void unstick() {
    if (Facts.now() - lastSent > STUCK_MILLIS) {
      lastSent = Facts.now();
      channel.close();
    }
  }

  private void run() {
    String problem = null;
    while (!stopped) {
      try {
        channel.open();
        LOG.info("Reporting edits to {}", channel);
        problem = null;
        stream();
      } catch (Throwable error) {
        if (!stopped && !error.toString().equals(problem)) {
          problem = error.toString();
          LOG.warn("Cannot report edits to {}: {}", channel, problem);
        }
      }
      channel.close();
      sequence++; // What was taken may not have arrived, and the gap says so.
      try {
        Thread.sleep(RETRY_MILLIS);
      } catch (InterruptedException interrupted) {
        return;
      }
    }
  }

  private void stream() throws IOException, InterruptedException {
    long told = -1;
    long toldAt = 0;
    while (!stopped) {
      // The time is read first: the message holds every edit that was reported before it.
      long now = Facts.now();
      int rosterAge = facts.rosterAge();
      List<byte[]> records = outbox.take();
      if (told != facts.version() || now - toldAt >= REPEAT_MILLIS) {
        told = facts.version();
        toldAt = now;
        records.addAll(0, facts.records());
      }
      channel.send(Records.message(server.get().toString(), sequence++, now, rosterAge, records));
      lastSent = now;
      Thread.sleep(gatherMillis);
      outbox.await(HEARTBEAT_MILLIS);
    }
  }
}
