package palpatine;

import java.io.IOException;
import java.util.ArrayList;
import java.util.IdentityHashMap;
import java.util.List;
import java.util.Map;
import org.apache.hadoop.hbase.regionserver.Region;

/** The regions that this server vouches for. Receivers hear of each change to them, in order. */
final class Regions {
  private final Map<Region, Served> open = new IdentityHashMap<>();
  private final List<Outbox> outboxes;
  private final List<String> guards;

  Regions(List<Outbox> outboxes, List<String> guards) {
    this.outboxes = outboxes;
    this.guards = guards;
  }

  synchronized Served find(Region region) {
    return open.get(region);
  }

  synchronized List<Served> all() {
    return new ArrayList<>(open.values());
  }

  synchronized void opened(Served served) {
    open.put(served.region, served);
    tell(served, served.note(Records.OPENED));
  }

  synchronized void closed(Served served) {
    if (open.containsKey(served.region)) {
      tell(served, served.note(Records.CLOSED));
      open.remove(served.region);
    }
  }

  synchronized void changed(Served served) {
    tell(served, served.changed());
  }

  /** Empties an outbox, and lists the regions as they are after all that it held. */
  synchronized List<byte[]> takeWithList(Outbox outbox) throws IOException {
    List<byte[]> records = outbox.take();
    guards.forEach(table -> records.add(0, Records.guard(table)));
    for (Served served : open.values()) {
      if (served.serving != null) {
        records.add(served.serving);
      }
    }
    return records;
  }

  private void tell(Served served, byte[] note) {
    for (Outbox outbox : outboxes) {
      if (served.serving == null || !open.containsKey(served.region)) {
        outbox.dropTable(served.table);
      } else {
        outbox.addNote(Records.fallback(served.table));
        outbox.addNote(note);
      }
    }
  }
}
