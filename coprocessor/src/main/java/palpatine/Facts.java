package palpatine;

import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;

/** The cell TTLs that have been seen. They stay true, and so are told to each new receiver. */
final class Facts {
  static final int MAX_TTL_RANGES = 4096;

  // By table and power of two, so that TTLs computed for each write do not grow it.
  private final Map<String, long[]> ttls = new HashMap<>();
  private volatile long version;

  static long now() {
    return System.nanoTime() / 1_000_000;
  }

  long version() {
    return version;
  }

  synchronized void cellTtl(String table, long millis) {
    String key = Long.numberOfLeadingZeros(millis) + " " + table;
    long[] range = ttls.get(key);
    if (range == null) {
      if (ttls.size() >= MAX_TTL_RANGES) {
        ttls.clear();
      }
      ttls.put(key, new long[] {millis, millis});
      version++;
    } else if (millis < range[0] || millis > range[1]) {
      range[millis < range[0] ? 0 : 1] = millis;
      version++;
    }
  }

  synchronized List<byte[]> records() {
    List<byte[]> records = new ArrayList<>();
    ttls.forEach((key, ttl) -> records.add(Records.cellTtl(key.split(" ")[1], ttl[0], ttl[1])));
    return records;
  }
}
