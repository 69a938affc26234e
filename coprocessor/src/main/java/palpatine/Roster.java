package palpatine;

import java.io.IOException;
import java.util.Collections;
import java.util.Set;
import java.util.TreeSet;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Semaphore;
import java.util.concurrent.TimeUnit;
import java.util.function.Supplier;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hbase.ServerName;
import org.apache.hadoop.hbase.zookeeper.RecoverableZooKeeper;
import org.apache.hadoop.hbase.zookeeper.ZKWatcher;
import org.apache.zookeeper.data.Stat;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * The live region servers, as ZooKeeper has them. HBase gives a server's regions to others only
 * after it has left this list, or has closed them.
 */
final class Roster {
  private static final Logger LOG = LoggerFactory.getLogger(Roster.class);
  private static final long POLL_MILLIS = 250;
  private static final long SYNC_SECONDS = 10;

  private final Supplier<ServerName> server;
  private final Semaphore wanted = new Semaphore(0);
  private volatile Reading reading;
  private long version;

  Roster(Supplier<ServerName> server) {
    this.server = server;
  }

  /** Returns null until ZooKeeper has answered. */
  Reading latest() {
    return reading;
  }

  /** Returns milliseconds since this server was last known to be live. */
  long unconfirmed() {
    Reading last = reading;
    if (last == null || !last.listsThisServer) {
      return Integer.MAX_VALUE;
    }
    // The steady clock may stand still while the machine is suspended.
    return Math.max(Facts.now() - last.asked, System.currentTimeMillis() - last.askedByWall);
  }

  void hurry() {
    wanted.release();
  }

  /** Runs until its thread is interrupted. */
  void follow(Configuration conf) {
    ZKWatcher watcher = null;
    while (!Thread.currentThread().isInterrupted()) {
      try {
        wanted.tryAcquire(POLL_MILLIS, TimeUnit.MILLISECONDS);
        wanted.drainPermits();
        if (watcher == null) {
          watcher = new ZKWatcher(conf, "palpatine", null);
        }
        read(watcher.getRecoverableZooKeeper(), watcher.getZNodePaths().rsZNode);
      } catch (InterruptedException stopped) {
        break;
      } catch (Throwable error) {
        LOG.warn("Cannot list the live region servers: {}", error.toString());
        watcher = close(watcher);
      }
    }
    close(watcher);
  }

  /** Takes in what ZooKeeper held at some time after it was `asked`. */
  void update(Set<String> servers, boolean changed, long asked, long askedByWall) {
    Reading last = reading;
    long changedAt = changed || last == null ? Facts.now() : last.changedAt;
    boolean listed = servers.contains(server.get().toString());
    reading = new Reading(servers, listed, asked, askedByWall, changedAt);
  }

  private void read(RecoverableZooKeeper zooKeeper, String node) throws Exception {
    final long asked = Facts.now();
    final long askedByWall = System.currentTimeMillis();
    CompletableFuture<Integer> synced = new CompletableFuture<>(); // A follower may lag.
    zooKeeper.sync(node, (code, path, context) -> synced.complete(code), null);
    if (synced.get(SYNC_SECONDS, TimeUnit.SECONDS) != 0) {
      throw new IOException("ZooKeeper does not answer");
    }
    Stat stat = zooKeeper.exists(node, false);
    if (stat == null) {
      update(Collections.emptySet(), true, asked, askedByWall);
    } else if (reading == null || stat.getPzxid() != version) {
      update(new TreeSet<>(zooKeeper.getChildren(node, false)), true, asked, askedByWall);
      version = stat.getPzxid();
    } else {
      update(reading.servers, false, asked, askedByWall);
    }
  }

  private static ZKWatcher close(ZKWatcher watcher) {
    if (watcher != null) {
      watcher.close();
    }
    return null;
  }

  static final class Reading {
    final Set<String> servers;
    final boolean listsThisServer;
    final long asked;
    final long askedByWall;
    // No server has left between this time and `asked`.
    final long changedAt;

    Reading(Set<String> servers, boolean listed, long asked, long askedByWall, long changedAt) {
      this.servers = servers;
      this.listsThisServer = listed;
      this.asked = asked;
      this.askedByWall = askedByWall;
      this.changedAt = changedAt;
    }
  }
}
