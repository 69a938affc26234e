package palpatine;

import java.util.List;
import java.util.concurrent.Semaphore;
import java.util.function.Supplier;
import org.apache.hadoop.hbase.RegionTooBusyException;

/**
 * When a strict region may be read or written.
 *
 * <p>A server grants leases, and serves strict regions, for one lease's length after ZooKeeper last
 * listed it. A server that opens a strict region lets that length pass after any server has left.
 * So nobody writes to a region while its last server, or a proxy that believes it, still answers.
 *
 * <p>Only a few handlers wait for long, and none of them with a row locked. Other calls are refused
 * before they change anything, as HBase refuses them when a region is busy, and clients try again.
 */
final class Gate {
  // How long a write that has locked its rows waits for the proxies.
  static final long PATIENCE_MILLIS = 200;
  private static final long POLL_MILLIS = 5;
  // Clocks may run this much apart.
  private static final double DRIFT = 1.02;

  private final int leaseMillis;
  private final long fenceMillis;
  private final Semaphore waiters;
  private final Roster roster;
  private final Leases leases;

  Gate(int leaseMillis, int waiters, Roster roster, Leases leases) {
    this.leaseMillis = leaseMillis;
    this.fenceMillis = (long) (leaseMillis * DRIFT);
    this.waiters = new Semaphore(waiters);
    this.roster = roster;
    this.leases = leases;
  }

  void admitRead() throws RegionTooBusyException {
    if (readObstacle() != null) {
      outwait(this::readObstacle);
    }
  }

  void admitWrite(Served served) throws RegionTooBusyException {
    if (writeObstacle(served) != null) {
      outwait(() -> writeObstacle(served));
    }
  }

  /** Returns the number of a hold on these rows, once no proxy can answer for them. */
  long hold(Served served, List<byte[]> rows) throws RegionTooBusyException {
    String obstacle = writeObstacle(served);
    if (obstacle == null) {
      Leases.Ticket ticket = leases.hold(served.table, rows);
      if (leases.await(ticket, PATIENCE_MILLIS)) {
        return ticket.number;
      }
      leases.release(ticket.number);
      obstacle = "a proxy is slow to answer";
    }
    throw busy(obstacle);
  }

  /** The same for a change that is past refusing. It waits for one lease at most. */
  long insist(Served served, List<byte[]> rows) {
    Leases.Ticket ticket = leases.hold(served.table, rows);
    finish(ticket);
    return ticket.number;
  }

  /** Returns once no proxy can answer for a region whose closing has been reported. */
  void closed() {
    finish(leases.confirm());
  }

  private void finish(Leases.Ticket ticket) {
    if (!leases.await(ticket, PATIENCE_MILLIS)) {
      leases.await(ticket, 2L * leaseMillis);
    }
  }

  private String readObstacle() {
    return roster.unconfirmed() < leaseMillis ? null : "ZooKeeper has not listed this server";
  }

  private String writeObstacle(Served served) {
    if (!served.unfenced) {
      Roster.Reading reading = roster.latest();
      boolean fresh = reading != null && reading.asked > served.openedAt;
      long left = fresh ? Math.min(reading.changedAt, served.openedAt) : served.openedAt;
      if (Facts.now() <= left + fenceMillis) {
        return "leases from the region's last server may not have ended";
      }
      served.unfenced = true;
    }
    return leases.stalled() ? "a proxy is slow to answer" : readObstacle();
  }

  private void outwait(Supplier<String> obstacles) throws RegionTooBusyException {
    long deadline = Facts.now() + fenceMillis + PATIENCE_MILLIS;
    boolean seated = waiters.tryAcquire();
    try {
      for (String obstacle; (obstacle = obstacles.get()) != null; Thread.sleep(POLL_MILLIS)) {
        if (!seated || Facts.now() > deadline) {
          throw busy(obstacle);
        }
      }
    } catch (InterruptedException interrupted) {
      Thread.currentThread().interrupt();
      throw busy("the wait was interrupted");
    } finally {
      waiters.release(seated ? 1 : 0);
    }
  }

  private static RegionTooBusyException busy(String obstacle) {
    return new RegionTooBusyException("Palpatine's strict mode: " + obstacle);
  }
}
