package palpatine;

import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.LongSummaryStatistics;
import java.util.stream.Stream;
import org.apache.hadoop.hbase.Cell;
import org.apache.hadoop.hbase.HConstants;
import org.apache.hadoop.hbase.client.Mutation;
import org.apache.hadoop.hbase.regionserver.MiniBatchOperationInProgress;

/** What an edit means for later reads, beside the change to its row. */
final class Edits {
  static final long FOREVER = Long.MAX_VALUE;

  private Edits() {}

  /** A batch's edits, with those that other coprocessors have added. */
  static List<Mutation> of(MiniBatchOperationInProgress<Mutation> batch) {
    List<Mutation> edits = new ArrayList<>(batch.size());
    for (int i = 0; i < batch.size(); i++) {
      edits.add(batch.getOperation(i));
      if (batch.getOperationsFromCoprocessors(i) != null) {
        Collections.addAll(edits, batch.getOperationsFromCoprocessors(i));
      }
    }
    return edits;
  }

  static List<byte[]> rows(List<Mutation> edits) {
    List<byte[]> rows = new ArrayList<>(edits.size());
    for (Mutation edit : edits) {
      rows.add(edit.getRow());
    }
    return rows;
  }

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

  private static Stream<Cell> cells(Mutation edit) {
    return edit.getFamilyCellMap().values().stream().flatMap(cells -> cells.stream());
  }
}
