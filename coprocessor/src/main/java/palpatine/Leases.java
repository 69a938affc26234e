package palpatine;

import java.util.ArrayList;
import java.util.Collections;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;

/**
 * The leases under which proxies answer for strict tables, and the holds that writes put on rows.
 *
 * <p>A hold and a grant reach a proxy in the order in which they were made here. So a proxy either
 * has a lease from before a hold, and the write waits for its answer or for the end of that lease,
 * or it has applied the hold before it hears of its next lease.
 */
final class Leases {
  // Past this, a write holds its whole table.
  private static final int MAX_HOLD_BYTES = 256 << 10;
  private static final List<byte[]> NO_ROWS = Collections.emptyList();

  private final int leaseMillis;
  private final Roster roster;
  private final Map<Long, byte[]> holds = new LinkedHashMap<>();
  private final List<Lessee> lessees = new ArrayList<>();
  private long numbers;
  private volatile long stalledUntil = Long.MIN_VALUE;

  Leases(int leaseMillis, Roster roster) {
    this.leaseMillis = leaseMillis;
    this.roster = roster;
  }

  /** Whether a proxy that has a lease is late with an answer. */
  boolean stalled() {
    return Facts.now() < stalledUntil;
  }

  /** Asks proxies to keep rows out of their caches, or with no rows, the table. */
  synchronized Ticket hold(String table, List<byte[]> rows) {
    byte[] record = Records.numbered(Records.HOLD, ++numbers, table, rows);
    if (record.length > MAX_HOLD_BYTES) {
      record = Records.numbered(Records.HOLD, numbers, table, NO_ROWS);
    }
    holds.put(numbers, record);
    return send(record);
  }

  /** Asks proxies to say when they have applied all that was reported so far. */
  synchronized Ticket confirm() {
    return send(Records.numbered(Records.CONFIRM, ++numbers, "", NO_ROWS));
  }

  synchronized void release(long hold) {
    if (holds.remove(hold) != null) {
      byte[] record = Records.numbered(Records.RELEASE, hold, "", NO_ROWS);
      for (Lessee lessee : lessees) {
        if (lessee.connected) {
          lessee.outbox.addLeased(record, false);
        }
      }
    }
  }

  /** Says whether every proxy answered, or lost its lease, before the patience ran out. */
  synchronized boolean await(Ticket ticket, long patienceMillis) {
    long deadline = Facts.now() + patienceMillis;
    boolean interrupted = false;
    boolean answered = true;
    for (Map.Entry<Lessee, Long> lease : ticket.leases.entrySet()) {
      Lessee lessee = lease.getKey();
      for (long left; lessee.applied < ticket.number; ) {
        if ((left = Math.min(lease.getValue(), lessee.until) - Facts.now()) <= 0) {
          break;
        }
        if ((left = Math.min(left, deadline - Facts.now())) <= 0) {
          answered = false;
          break;
        }
        try {
          wait(left);
        } catch (InterruptedException later) {
          interrupted = true;
        }
      }
    }
    if (interrupted) {
      Thread.currentThread().interrupt();
    }
    return answered;
  }

  /** The proxies that have yet to answer get no more time on their leases until they do. */
  synchronized void overdue(Ticket ticket) {
    ticket.leases.keySet().forEach(each -> each.overdue = Math.max(each.overdue, ticket.number));
    review();
  }

  /** Takes in a reply. A probe is answered with a lease of no length. */
  synchronized void hear(Lessee lessee, byte kind, long number) {
    if (kind == Channel.Replies.APPLIED) {
      lessee.applied = Math.max(lessee.applied, Math.min(number, numbers));
    } else if (kind == Channel.Replies.SURRENDER) {
      lessee.until = Long.MIN_VALUE / 2;
    } else if (lessee.connected) {
      if (!lessees.contains(lessee)) {
        lessees.add(lessee);
        holds.values().forEach(hold -> lessee.outbox.addLeased(hold, false));
      }
      // It must be over before another server can write to these regions: see Gate.
      boolean deserved = kind == Channel.Replies.ASK && lessee.applied >= lessee.overdue;
      long millis = deserved ? Math.max(leaseMillis - roster.unconfirmed(), 0) : 0;
      lessee.until = Math.max(lessee.until, Facts.now() + millis);
      lessee.outbox.addLeased(Records.numbered(Records.GRANT, millis, "", NO_ROWS), true);
    }
    review();
    notifyAll();
  }

  /** Its lease goes on: the proxy may not know that the connection has ended. */
  synchronized void disconnected(Lessee lessee) {
    lessee.connected = false;
    lessees.removeIf(each -> !each.connected && each.until <= Facts.now());
  }

  private Ticket send(byte[] record) {
    Ticket ticket = new Ticket(numbers);
    long now = Facts.now();
    for (Lessee lessee : lessees) {
      if (lessee.connected) {
        lessee.outbox.addLeased(record, now < lessee.until);
      }
      if (now < lessee.until) {
        ticket.leases.put(lessee, lessee.until);
      }
    }
    return ticket;
  }

  private void review() {
    long until = Long.MIN_VALUE;
    for (Lessee lessee : lessees) {
      if (lessee.applied < lessee.overdue) {
        until = Math.max(until, lessee.until);
      }
    }
    stalledUntil = until;
  }

  /** The proxy at the end of one connection. */
  static final class Lessee {
    private final Outbox outbox;
    private boolean connected = true;
    private long until = Long.MIN_VALUE / 2;
    private long applied;
    private long overdue;

    Lessee(Outbox outbox) {
      this.outbox = outbox;
    }
  }

  /** A question to the proxies that had leases when it was asked, with when those end. */
  static final class Ticket {
    final long number;
    private final Map<Lessee, Long> leases = new LinkedHashMap<>();

    private Ticket(long number) {
      this.number = number;
    }
  }
}
