package palpatine;

import java.util.ArrayList;
import java.util.Collection;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.TreeSet;

/** What stays true, and so is told again to each new receiver: live servers and cell TTLs. */
final class Facts {
  static final int MAX_TTL_RANGES = 4096;

  // By table and power of two, so that TTLs computed for each write do not grow it.
  private final Map<String, long[]> ttls = new HashMap<>();
  private Set<String> roster;
  private long rosterAt;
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

  synchronized void roster(Collection<String> servers, long asked) {
    if (servers != null) {
      Set<String> sorted = new TreeSet<>(servers);
      version += sorted.equals(roster) ? 0 : 1;
      roster = sorted;
      rosterAt = asked;
    }
  }

  /** Returns milliseconds since the live servers were last listed, or -1 if they never were. */
  synchronized int rosterAge() {
    return roster == null ? -1 : (int) Math.min(now() - rosterAt, Integer.MAX_VALUE);
  }

  synchronized List<byte[]> records() {
    List<byte[]> records = new ArrayList<>();
    ttls.forEach((key, ttl) -> records.add(Records.cellTtl(key.split(" ")[1], ttl[0], ttl[1])));
    if (roster != null) {
      records.add(Records.roster(roster));
    }
    return records;
  }
}
