package palpatine;

import java.util.ArrayList;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Set;

/**
 * What one receiver has yet to be sent. Adding never waits for it.
 *
 * <p>Rows that do not fit become "drop this table", and tables that do not fit "drop everything".
 */
final class Outbox {
  static final int MAX_TABLES = 1000;
  private static final int RECORD_OVERHEAD = 24;

  private final int maxBytes;
  private final Set<String> tables = new LinkedHashSet<>();
  private List<byte[]> records = new ArrayList<>();
  private int bytes;
  private boolean everything;

  Outbox(int maxBytes) {
    this.maxBytes = maxBytes;
  }

  synchronized void add(String table, byte[] record) {
    if (record.length + RECORD_OVERHEAD > maxBytes - bytes) {
      dropTable(table);
    } else {
      records.add(record);
      bytes += record.length + RECORD_OVERHEAD;
      notify();
    }
  }

  synchronized void dropTable(String table) {
    if (tables.size() < MAX_TABLES) {
      tables.add(table);
    } else if (!tables.contains(table)) {
      everything = true;
    }
    notify();
  }

  synchronized void dropEverything() {
    everything = true;
    notify();
  }

  synchronized void await(long millis) throws InterruptedException {
    if (records.isEmpty() && tables.isEmpty() && !everything) {
      wait(millis);
    }
  }

  synchronized List<byte[]> take() {
    List<byte[]> taken = records;
    tables.forEach(table -> taken.add(Records.table(table)));
    if (everything) {
      taken.add(Records.everything());
    }
    records = new ArrayList<>();
    tables.clear();
    bytes = 0;
    everything = false;
    return taken;
  }
}
