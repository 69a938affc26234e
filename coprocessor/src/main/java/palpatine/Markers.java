package palpatine;

import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import org.apache.hadoop.hbase.client.Delete;
import org.apache.hadoop.hbase.client.Mutation;

/**
 * Which of one region's compactions can change a read. Only those that meet a delete marker can.
 *
 * <p>A compaction of all files drops markers, and so uncovers later puts with older timestamps. Any
 * compaction drops surplus versions, which a read sees once a newer version has been deleted.
 */
final class Markers {
  // Until a family has been compacted in full, it may hold markers from before the region opened.
  private final Set<String> compacted = ConcurrentHashMap.newKeySet();
  private volatile boolean deleted;
  private volatile boolean deletedVersions;

  void note(Mutation edit) {
    if (edit instanceof Delete && !deletedVersions) {
      deleted = true;
      if (Edits.deletesVersions(edit)) {
        deletedVersions = true;
      }
    }
  }

  boolean compactionMatters(String family, boolean allFiles) {
    return (allFiles && (compacted.add(family) || deleted)) || deletedVersions;
  }
}
