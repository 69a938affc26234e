package palpatine;

import java.util.ArrayList;
import java.util.Collections;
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
  static final String OFF = "Palpatine's feed is off on this server: {}";
  private static final Logger LOG = LoggerFactory.getLogger(Publisher.class);
  private static final Map<String, Publisher> BY_SERVER = new HashMap<>();
  private static final long PATROL_MILLIS = 250;
  private static final long FAREWELL_MILLIS = 1000;
  // Whether a region in this process may be unwatched. The lock on BY_SERVER guards it.
  private static boolean silenced;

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

  /** With wrong settings it reports to nobody, and its gate still guards strict regions. */
  private Publisher(String key, Configuration conf, Supplier<ServerName> server) {
    this.key = key;
    Settings settings = new Settings();
    List<Channel> channels = Collections.emptyList();
    try {
      settings = new Settings(conf);
      channels = silenced ? channels : settings.channels();
    } catch (Throwable error) {
      LOG.error(OFF, error.toString());
    }
    Link.Source source = new Link.Source(server, settings, outboxes);
    for (Channel channel : channels) {
      Outbox outbox = new Outbox(settings.queueBytes);
      outboxes.add(outbox);
      links.add(new Link(channel, outbox, source));
    }
    roster = source.roster;
    regions = source.regions;
    gate = new Gate(settings, roster, source.leases);
    changes = new Changes(outboxes, source, gate);
    poller = new Thread(() -> source.roster.follow(conf));
  }

  static Publisher acquire(Configuration conf, Supplier<ServerName> server) {
    // The master may yet rename a starting server's host.
    String key = server.get().toString().replaceFirst("[^,]*,", "");
    synchronized (BY_SERVER) {
      if (!BY_SERVER.containsKey(key)) {
        BY_SERVER.put(key, new Publisher(key, conf, server));
        BY_SERVER.get(key).start();
      }
      BY_SERVER.get(key).users++;
      return BY_SERVER.get(key);
    }
  }

  /** Ends every report from this process, for good. Proxies then miss its servers. */
  static void silenceAll() {
    synchronized (BY_SERVER) {
      silenced = true;
      BY_SERVER.values().forEach(Publisher::silence);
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
        patrol.interrupt();
        poller.interrupt();
        silence();
      }
    }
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

  private void start() {
    launch(poller, "palpatine-roster");
    launch(patrol, "palpatine-patrol");
    links.forEach(Link::start);
  }

  private void silence() {
    long deadline = Facts.now() + FAREWELL_MILLIS;
    links.forEach(link -> link.stop(deadline));
  }

  private void patrol() {
    while (true) {
      try {
        Thread.sleep(PATROL_MILLIS);
        links.forEach(Link::unstick);
        gate.patrol();
        changes.patrol();
      } catch (InterruptedException stopped) {
        return;
      } catch (Throwable error) {
        lostTrack(null, error);
      }
    }
  }
}
