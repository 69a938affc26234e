package palpatine;

import java.util.Collection;
import java.util.List;
import java.util.concurrent.atomic.AtomicLong;
import org.apache.hadoop.hbase.Cell;
import org.apache.hadoop.hbase.HConstants;
import org.apache.hadoop.hbase.client.Delete;
import org.apache.hadoop.hbase.client.Mutation;
import org.apache.hadoop.hbase.regionserver.StoreFile;

/**
 * Which of one region's compactions can change a read.
 *
 * <p>A compaction of all files drops delete markers, with the cells in those files that they hide.
 * So it uncovers only a cell that was written after a marker, with a timestamp no later than the
 * marker's. Any compaction drops surplus versions, which a read sees once a newer one is deleted.
 */
final class Markers {
  // No marker has a later timestamp.
  private final AtomicLong ceiling = new AtomicLong(Long.MIN_VALUE);
  // The earliest timestamp of a cell that was written under the ceiling.
  private final AtomicLong hidden = new AtomicLong(Long.MAX_VALUE);
  private volatile boolean deletedVersions;

  static long latest(Collection<? extends StoreFile> files) {
    return files.stream()
        .mapToLong(file -> file.getMaximumTimestamp().orElse(Long.MAX_VALUE))
        .max()
        .orElse(Long.MIN_VALUE);
  }

  /** Notes files that may hold markers up to this timestamp. */
  void inherit(long latest) {
    ceiling.accumulateAndGet(latest, Math::max);
  }

  /** Notes cells that were not seen, and may be of any age. */
  void unseen() {
    hidden.set(Long.MIN_VALUE);
  }

  /** No flush may come between an edit and this call. */
  void note(Mutation edit, long now) {
    boolean delete = edit instanceof Delete;
    for (List<Cell> cells : edit.getFamilyCellMap().values()) {
      for (Cell cell : cells) {
        long time = cell.getTimestamp() == HConstants.LATEST_TIMESTAMP ? now : cell.getTimestamp();
        if (delete) {
          inherit(time);
          Cell.Type type = cell.getType();
          if (type == Cell.Type.Delete || type == Cell.Type.DeleteFamilyVersion) {
            deletedVersions = true;
          }
        } else if (time <= ceiling.get()) {
          hidden.accumulateAndGet(time, Math::min);
        }
      }
    }
  }

  /** `latest` is the latest timestamp in the files that were compacted. */
  boolean compactionMatters(boolean allFiles, long latest) {
    return deletedVersions || (allFiles && hidden.get() <= latest);
  }
}
