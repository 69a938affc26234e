package palpatine;

import java.io.IOException;
import java.util.ArrayList;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Set;

/**
 * What one receiver has yet to be sent. Adding never waits for it.
 *
 * <p>Rows that do not fit become "drop this table", and tables that do not fit "drop everything".
 * Notes and holds cannot be summed up so. If they do not fit, the connection starts afresh.
 */
final class Outbox {
  static final int MAX_TABLES = 1000;
  // Of notes, and again of what a lease brings.
  static final int MAX_VITAL_BYTES = 3 << 20;
  private static final int RECORD_OVERHEAD = 24;

  private final int maxBytes;
  private final Set<String> tables = new LinkedHashSet<>();
  private final List<byte[]> records = new ArrayList<>();
  // These go last, and on this connection or not at all.
  private final List<byte[]> leased = new ArrayList<>();
  private int bytes;
  private int noteBytes;
  private int leasedBytes;
  private boolean everything;
  private boolean overflowed;
  private boolean urgent;
  private boolean idle;

  Outbox(int maxBytes) {
    this.maxBytes = maxBytes;
  }

  synchronized void add(String table, byte[] record) {
    if (record.length + RECORD_OVERHEAD > maxBytes - bytes) {
      dropTable(table);
    } else {
      records.add(record);
      bytes += record.length + RECORD_OVERHEAD;
      wake();
    }
  }

  synchronized void addNote(byte[] note) {
    if (note.length + RECORD_OVERHEAD > MAX_VITAL_BYTES - noteBytes) {
      records.clear();
      bytes = noteBytes = 0;
      everything = overflowed = true;
    }
    records.add(note);
    noteBytes += note.length + RECORD_OVERHEAD;
    wake();
  }

  /** If somebody is `waiting` for the answer, the record does not wait for others to gather. */
  synchronized void addLeased(byte[] record, boolean waiting) {
    if (record.length + RECORD_OVERHEAD > MAX_VITAL_BYTES - leasedBytes) {
      overflowed = true;
    } else {
      leased.add(record);
      leasedBytes += record.length + RECORD_OVERHEAD;
    }
    if (waiting) {
      hurry();
    } else {
      wake();
    }
  }

  synchronized void dropTable(String table) {
    if (tables.size() < MAX_TABLES) {
      tables.add(table);
    } else if (!tables.contains(table)) {
      everything = true;
    }
    wake();
  }

  synchronized void dropEverything() {
    everything = true;
    wake();
  }

  synchronized void hurry() {
    urgent = true;
    notify();
  }

  /** Forgets what was meant for a connection that has ended. */
  synchronized void disconnected() {
    leased.clear();
    leasedBytes = 0;
    overflowed = false;
  }

  /** Waits while edits gather, and then until there is something to send or a heartbeat is due. */
  synchronized void await(long gatherMillis, long heartbeatMillis) throws InterruptedException {
    if (!urgent && gatherMillis > 0) {
      wait(gatherMillis);
    }
    if (!urgent && records.isEmpty() && leased.isEmpty() && tables.isEmpty() && !everything) {
      idle = true;
      wait(heartbeatMillis);
      idle = false;
    }
  }

  /** Tables go first: a region must not be handed over ahead of the edits that they stand for. */
  synchronized List<byte[]> take() throws IOException {
    if (overflowed) {
      throw new IOException("it has fallen too far behind");
    }
    List<byte[]> taken = new ArrayList<>(records.size() + leased.size());
    if (everything) {
      taken.add(Records.everything());
    }
    tables.forEach(table -> taken.add(Records.table(table)));
    taken.addAll(records);
    taken.addAll(leased);
    tables.clear();
    records.clear();
    leased.clear();
    bytes = noteBytes = leasedBytes = 0;
    everything = urgent = false;
    return taken;
  }

  private void wake() {
    if (idle) {
      idle = false;
      notify();
    }
  }
}
