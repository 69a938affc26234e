package palpatine;

import java.io.IOException;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.LongSummaryStatistics;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.BooleanSupplier;
import java.util.function.Supplier;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hbase.ServerName;
import org.apache.hadoop.hbase.client.Delete;
import org.apache.hadoop.hbase.client.Mutation;
import org.apache.hadoop.hbase.zookeeper.ZKUtil;
import org.apache.hadoop.hbase.zookeeper.ZKWatcher;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** One region server's feed, shared by all its regions. */
final class Publisher {
  private static final Logger LOG = LoggerFactory.getLogger(Publisher.class);
  private static final Map<String, Publisher> BY_SERVER = new HashMap<>();
  private static final long PATROL_MILLIS = 250;
  private static final long PATIENCE_MILLIS = 600_000;

  private final String key;
  private final Facts facts = new Facts();
  private final List<Link> links = new ArrayList<>();
  private final Map<Object, String> expected = new ConcurrentHashMap<>();
  private final Map<BooleanSupplier, String> awaited = new ConcurrentHashMap<>();
  private final Thread patrol;
  private int users;

  private Publisher(String key, Configuration conf, Supplier<ServerName> server)
      throws IOException {
    this.key = key;
    Settings settings = new Settings(conf);
    for (Channel channel : settings.channels()) {
      Outbox outbox = new Outbox(settings.queueBytes);
      links.add(new Link(channel, outbox, facts, server, settings.gatherMillis));
    }
    patrol = new Thread(() -> patrol(conf), "palpatine-patrol");
    patrol.setDaemon(true);
    patrol.start();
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

  void release() {
    synchronized (BY_SERVER) {
      if (--users == 0) {
        BY_SERVER.remove(key);
        patrol.interrupt();
        links.forEach(Link::stop);
      }
    }
  }

  /** Reports edits. If they are not `settled`, they may become visible later. */
  void rows(String table, List<Mutation> edits, boolean settled) {
    List<byte[]> rows = new ArrayList<>(edits.size());
    LongSummaryStatistics lapses = new LongSummaryStatistics();
    for (Mutation edit : edits) {
      rows.add(edit.getRow());
      long ttl = Edits.ttl(edit);
      if (ttl != Edits.FOREVER) {
        facts.cellTtl(table, ttl);
        if (edit instanceof Delete) {
          lapses.combine(Edits.expiries(edit, System.currentTimeMillis()));
        }
      }
    }
    if (lapses.getCount() > 0) {
      add(table, Records.lapse(table, lapses.getMin(), lapses.getMax()));
    }
    add(table, Records.rows(table, rows, settled));
  }

  private void add(String table, byte[] record) {
    for (Link link : links) {
      link.outbox.add(table, record);
    }
  }

  void table(String table) {
    for (Link link : links) {
      link.outbox.dropTable(table);
    }
  }

  /** Reports the table once a change has become visible, or has taken too long to wait for. */
  void tableWhen(String table, BooleanSupplier visible) {
    long deadline = Facts.now() + PATIENCE_MILLIS;
    awaited.put(() -> Facts.now() > deadline || visible.getAsBoolean(), table);
  }

  /** Notes a batch whose last hook is due. Another coprocessor's exception can skip that hook. */
  void expect(Object batch, String table) {
    expected.put(batch, table);
  }

  void arrived(Object batch) {
    expected.remove(batch);
  }

  void lostTrack(Throwable cause) {
    try {
      for (Link link : links) {
        link.outbox.dropEverything();
      }
      LOG.warn("An edit could not be reported, so proxies will drop everything", cause);
    } catch (Throwable ignored) {
      // Out of memory, most likely. The server must not hear of it from here.
    }
  }

  /** Reports lost batches and awaited changes, and reads the list of live servers. */
  private void patrol(Configuration conf) {
    Map<Object, String> overdue = new HashMap<>();
    ZKWatcher zooKeeper = null;
    while (!Thread.currentThread().isInterrupted()) {
      try {
        Thread.sleep(PATROL_MILLIS);
        overdue.forEach(
            (batch, table) -> {
              if (expected.remove(batch) != null) {
                table(table);
              }
            });
        overdue = new HashMap<>(expected);
        awaited.forEach(
            (visible, table) -> {
              if (visible.getAsBoolean()) {
                table(awaited.remove(visible));
              }
            });
        links.forEach(Link::unstick);
        if (zooKeeper == null) {
          zooKeeper = new ZKWatcher(conf, "palpatine", null);
        }
        long asked = Facts.now();
        String node = zooKeeper.getZNodePaths().rsZNode;
        facts.roster(ZKUtil.listChildrenNoWatch(zooKeeper, node), asked);
      } catch (InterruptedException stopped) {
        break;
      } catch (Throwable error) {
        LOG.warn("Cannot list the live region servers: {}", error.toString());
        zooKeeper = close(zooKeeper);
      }
    }
    close(zooKeeper);
  }

  private static ZKWatcher close(ZKWatcher zooKeeper) {
    if (zooKeeper != null) {
      zooKeeper.close();
    }
    return null;
  }
}
