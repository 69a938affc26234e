package palpatine;

import java.nio.ByteBuffer;
import java.util.LongSummaryStatistics;
import java.util.stream.Stream;
import org.apache.hadoop.hbase.Cell;
import org.apache.hadoop.hbase.HConstants;
import org.apache.hadoop.hbase.client.Mutation;

/** What an edit means for later reads, beside the change to its row. */
final class Edits {
  static final long FOREVER = Long.MAX_VALUE;

  private Edits() {}

  /** Mutation.getTTL throws on an attribute that is too short, and HBase then fails the edit. */
  static long ttl(Mutation edit) {
    byte[] ttl = edit.getAttribute("_ttl");
    return ttl == null || ttl.length < Long.BYTES ? FOREVER : ByteBuffer.wrap(ttl).getLong();
  }

  /** When its cells expire, in milliseconds since 1970. A failed edit may have no timestamps. */
  static LongSummaryStatistics expiries(Mutation edit, long now) {
    long ttl = ttl(edit);
    return cells(edit)
        .mapToLong(Cell::getTimestamp)
        .map(time -> time == HConstants.LATEST_TIMESTAMP ? now : time)
        .map(time -> ttl > FOREVER - time ? FOREVER : time + ttl)
        .summaryStatistics();
  }

  /** Whether it deletes single versions, which can bring older ones to light. */
  static boolean deletesVersions(Mutation delete) {
    return cells(delete)
        .map(Cell::getType)
        .anyMatch(type -> type == Cell.Type.Delete || type == Cell.Type.DeleteFamilyVersion);
  }

  private static Stream<Cell> cells(Mutation edit) {
    return edit.getFamilyCellMap().values().stream().flatMap(cells -> cells.stream());
  }
}
