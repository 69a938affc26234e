package palpatine;

import java.io.IOException;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.function.Supplier;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hbase.ServerName;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** One region server's feed, shared by all its regions: its parts, and their threads. */
final class Publisher {
  private static final Logger LOG = LoggerFactory.getLogger(Publisher.class);
  private static final Map<String, Publisher> BY_SERVER = new HashMap<>();
  private static final long PATROL_MILLIS = 250;
  private static final long FAREWELL_MILLIS = 1000;

  final Roster roster;
  final Regions regions;
  final Gate gate;
  final Changes changes;
  private final String key;
  private final List<Outbox> outboxes = new ArrayList<>();
  private final List<Link> links = new ArrayList<>();
  private final Thread patrol = new Thread(this::patrol);
  private final Thread poller;
  private int users;

  private Publisher(String key, Configuration conf, Supplier<ServerName> server)
      throws IOException {
    this.key = key;
    Settings settings = new Settings(conf);
    Link.Source source = new Link.Source(server, settings, outboxes);
    for (Channel channel : settings.channels()) {
      Outbox outbox = new Outbox(settings.queueBytes);
      outboxes.add(outbox);
      links.add(new Link(channel, outbox, source));
    }
    roster = source.roster;
    regions = source.regions;
    gate = new Gate(settings.leaseMillis, settings.waiters, roster, source.leases);
    changes = new Changes(outboxes, source, gate);
    poller = new Thread(() -> source.roster.follow(conf));
    launch(poller, "palpatine-roster");
    launch(patrol, "palpatine-patrol");
    links.forEach(Link::start);
  }

  static Publisher acquire(Configuration conf, Supplier<ServerName> server) throws IOException {
    // The master may yet rename a starting server's host.
    String key = server.get().toString().replaceFirst("[^,]*,", "");
    synchronized (BY_SERVER) {
      if (!BY_SERVER.containsKey(key)) {
        BY_SERVER.put(key, new Publisher(key, conf, server));
      }
      BY_SERVER.get(key).users++;
      return BY_SERVER.get(key);
    }
  }

  static void launch(Thread thread, String name) {
    thread.setName(name);
    thread.setDaemon(true);
    thread.start();
  }

  void release() {
    synchronized (BY_SERVER) {
      if (--users == 0) {
        BY_SERVER.remove(key);
        silence();
      }
    }
  }

  void silence() {
    patrol.interrupt();
    poller.interrupt();
    long deadline = Facts.now() + FAREWELL_MILLIS;
    links.forEach(link -> link.stop(deadline));
  }

  void table(String table) {
    outboxes.forEach(outbox -> outbox.dropTable(table));
  }

  /** The table is null if it is not known. */
  void lostTrack(String table, Throwable cause) {
    try {
      if (table == null) {
        outboxes.forEach(Outbox::dropEverything);
      } else {
        table(table);
      }
      LOG.warn("A change to {} could not be reported, so proxies will drop it", table, cause);
    } catch (Throwable ignored) {
      // Out of memory, most likely. The server must not hear of it from here.
    }
  }

  private void patrol() {
    while (true) {
      try {
        Thread.sleep(PATROL_MILLIS);
        links.forEach(Link::unstick);
        changes.patrol();
      } catch (InterruptedException stopped) {
        return;
      } catch (Throwable error) {
        lostTrack(null, error);
      }
    }
  }
}
