package palpatine;

import java.io.IOException;
import java.nio.ByteBuffer;
import java.util.List;
import java.util.Set;
import java.util.function.Supplier;
import org.apache.hadoop.hbase.ServerName;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** The thread that carries one outbox to its receiver, so a slow one holds up no other. */
final class Link {
  private static final Logger LOG = LoggerFactory.getLogger(Link.class);
  private static final long HEARTBEAT_MILLIS = 200;
  private static final long RETRY_MILLIS = 500;
  // For receivers that share a channel and join it late, TTLs are repeated this often. So are the
  // roster and the regions, but by no more than LISTS_A_REPEAT servers of the cluster each time.
  private static final long REPEAT_MILLIS = 1000;
  private static final int LISTS_A_REPEAT = 20;
  private static final long STUCK_MILLIS = 10_000;

  private final Channel channel;
  private final Outbox outbox;
  private final Source source;
  private final Thread thread = new Thread(this::run);
  private volatile long lastSent = Facts.now();
  private volatile boolean stopping;
  private long sequence;

  Link(Channel channel, Outbox outbox, Source source) {
    this.channel = channel;
    this.outbox = outbox;
    this.source = source;
  }

  void start() {
    Publisher.launch(thread, "palpatine-feed " + channel);
  }

  /** Lets it send what is left, which hands the last regions over, until the deadline. */
  void stop(long deadline) {
    stopping = true;
    outbox.hurry();
    try {
      thread.join(Math.max(deadline - Facts.now(), 1));
    } catch (InterruptedException interrupted) {
      Thread.currentThread().interrupt();
    }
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
    while (!stopping) {
      Leases.Lessee lessee = new Leases.Lessee(outbox);
      try {
        final Channel.Replies replies = channel.open();
        lastSent = Facts.now();
        LOG.info("Reporting edits to {}", channel);
        problem = null;
        if (replies != null) {
          Publisher.launch(new Thread(() -> listen(replies, lessee)), "palpatine-replies");
        }
        stream(replies == null);
      } catch (Throwable error) {
        if (!stopping && !error.toString().equals(problem)) {
          problem = error.toString();
          LOG.warn("Cannot report edits to {}: {}", channel, problem);
        }
      }
      channel.close();
      source.leases.disconnected(lessee);
      outbox.disconnected();
      sequence++; // What was taken may not have arrived, and the gap says so.
      try {
        Thread.sleep(stopping ? 0 : RETRY_MILLIS);
      } catch (InterruptedException interrupted) {
        return;
      }
    }
  }

  private void listen(Channel.Replies replies, Leases.Lessee lessee) {
    try {
      while (true) {
        ByteBuffer reply = replies.next();
        source.leases.hear(lessee, reply.get(), reply.getLong());
      }
    } catch (IOException ended) {
      LOG.debug("No more replies from {}: {}", channel, ended.toString());
    }
  }

  private void stream(boolean shared) throws IOException, InterruptedException {
    Set<String> servers = null;
    long facts = -1;
    long factsDue = 0;
    long listDue = Long.MIN_VALUE;
    while (true) {
      final boolean last = stopping;
      // The time is read first: the message holds every edit that was reported before it.
      Roster.Reading roster = source.roster.latest();
      long now = Facts.now();
      boolean lists = now >= listDue;
      List<byte[]> records = lists ? source.regions.takeWithList(outbox) : outbox.take();
      if (lists) {
        int turns = roster == null ? 0 : (roster.servers.size() - 1) / LISTS_A_REPEAT;
        listDue = shared ? now + REPEAT_MILLIS * (1 + turns) : Long.MAX_VALUE;
      }
      if (roster != null && (lists || roster.servers != servers)) {
        servers = roster.servers;
        records.add(0, Records.roster(servers));
      }
      if (lists || facts != source.facts.version() || (shared && now >= factsDue)) {
        facts = source.facts.version();
        factsDue = now + REPEAT_MILLIS;
        records.addAll(0, source.facts.records());
      }
      int age = roster == null ? -1 : (int) Math.min(now - roster.asked, Integer.MAX_VALUE);
      channel.send(Records.message(source.server.get().toString(), sequence++, now, age, records));
      lastSent = now;
      if (last) {
        return;
      }
      if (!stopping) {
        outbox.await(source.gather, HEARTBEAT_MILLIS);
      }
    }
  }

  /** What all the links of one server tell of. */
  static final class Source {
    final Facts facts = new Facts();
    final Supplier<ServerName> server;
    final Roster roster;
    final Leases leases;
    final Regions regions;
    final int gather;

    Source(Supplier<ServerName> server, Settings settings, List<Outbox> outboxes) {
      this.server = server;
      roster = new Roster(server);
      leases = new Leases(settings.leaseMillis, roster);
      regions = new Regions(outboxes, settings.guards);
      gather = settings.gatherMillis;
    }
  }
}
