package palpatine;

import java.util.List;
import java.util.function.Supplier;
import org.apache.hadoop.hbase.RegionTooBusyException;

/**
 * When a strict region may be read or written.
 *
 * <p>A server grants leases, and serves strict regions, for one lease's length after ZooKeeper last
 * listed it. A server that opens a strict region lets that length pass after any server has left.
 * So nobody writes to a region while its last server, or a proxy that believes it, still answers.
 *
 * <p>Only a few {@link Handlers} wait for long. Other calls are refused before they change
 * anything, as HBase refuses them when a region is busy, and clients try again.
 */
final class Gate {
  // How long a write that has locked its rows waits for the proxies.
  static final long PATIENCE_MILLIS = 200;
  private static final long POLL_MILLIS = 5;
  // Clocks may run this much apart.
  private static final double DRIFT = 1.02;
  private static final String SLOW = "a proxy is slow to answer";

  private final int leaseMillis;
  private final long fenceMillis;
  private final Handlers handlers;
  private final Roster roster;
  private final Leases leases;

  Gate(Settings settings, Roster roster, Leases leases) {
    this.leaseMillis = settings.leaseMillis;
    this.fenceMillis = (long) (settings.othersLeaseMillis * DRIFT);
    this.handlers = new Handlers(settings.waiters);
    this.roster = roster;
    this.leases = leases;
  }

  static RegionTooBusyException busy(String obstacle) {
    return new RegionTooBusyException("Palpatine's strict mode: " + obstacle);
  }

  void admitRead() throws RegionTooBusyException {
    if (readObstacle() != null) {
      outwait(this::readObstacle);
      leave();
    }
  }

  /** Before a write locks its rows. It occupies its handler until {@link #leave}. */
  void admitWrite(Served served) throws RegionTooBusyException {
    if (writeObstacle(served) != null) {
      outwait(() -> writeObstacle(served));
    }
    if (!handlers.enter()) {
      throw busy(SLOW);
    }
  }

  void leave() {
    handlers.leave();
  }

  void patrol() {
    handlers.forgetOlderThan(fenceMillis + PATIENCE_MILLIS);
  }

  /** Returns the number of a hold on these rows, once no proxy can answer for them. */
  long hold(Served served, List<byte[]> rows) throws RegionTooBusyException {
    String obstacle = writeObstacle(served);
    if (obstacle == null && handlers.enter()) {
      Leases.Ticket ticket = leases.hold(served.table, rows);
      if (answered(ticket)) {
        return ticket.number;
      }
      leases.release(ticket.number);
    }
    leave();
    throw busy(obstacle == null ? SLOW : obstacle);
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

  /** Gives up when the patience runs out, or sooner if this handler is over the cap. */
  private boolean answered(Leases.Ticket ticket) {
    long deadline = Facts.now() + PATIENCE_MILLIS;
    if (leases.await(ticket, Handlers.PROMPT_MILLIS)) {
      handlers.answeredPromptly();
      return true;
    }
    do {
      handlers.answerIsLate(Facts.now());
      if (Facts.now() >= deadline) {
        leases.overdue(ticket);
        return false;
      }
      if (!handlers.enter()) {
        return false;
      }
    } while (!leases.await(ticket, Handlers.PROMPT_MILLIS));
    return true;
  }

  private void finish(Leases.Ticket ticket) {
    if (!leases.await(ticket, PATIENCE_MILLIS)) {
      leases.overdue(ticket);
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
    return leases.stalled() ? SLOW : readObstacle();
  }

  private void outwait(Supplier<String> obstacles) throws RegionTooBusyException {
    long deadline = Facts.now() + fenceMillis + PATIENCE_MILLIS;
    boolean mayWait = handlers.enterWithinCap();
    String obstacle = obstacles.get();
    try {
      for (; obstacle != null && mayWait && Facts.now() <= deadline; obstacle = obstacles.get()) {
        Thread.sleep(POLL_MILLIS);
      }
    } catch (InterruptedException interrupted) {
      Thread.currentThread().interrupt();
    }
    if (obstacle != null) {
      leave();
      throw busy(obstacle);
    }
  }
}
