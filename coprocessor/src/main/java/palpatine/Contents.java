package palpatine;

import java.util.ArrayList;
import java.util.Arrays;
import java.util.Collection;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import org.apache.hadoop.hbase.Cell;
import org.apache.hadoop.hbase.CellUtil;
import org.apache.hadoop.hbase.regionserver.Store;
import org.apache.hadoop.hbase.regionserver.StoreFile;

/**
 * The files of one region. When it opens, and when it has closed cleanly, they are all that it
 * holds. Files never change, so equal lists show that nobody wrote between two servers' turns.
 *
 * <p>A closed store no longer lists its files. So they are listed as the region starts to close,
 * and the flushes and compactions that follow are applied to that list.
 */
final class Contents {
  private static final int MAX_KEY = 128;

  private final Map<String, List<byte[]>> files = new HashMap<>();
  // By family. A flush is heard of just before its store lists the file.
  private final Map<String, StoreFile> flushed = new HashMap<>();

  /** A reference to half of a file, and a link to one, are named after the file. */
  static String origin(String name) {
    return name.replaceFirst("^.*=[^-]*-", "").replaceFirst("\\..*", "");
  }

  synchronized void list(Collection<? extends Store> stores) {
    files.clear();
    for (Store store : stores) {
      StoreFile last = flushed.get(store.getColumnFamilyName());
      if (last != null && last.getMaxSequenceId() > store.getMaxSequenceId().orElse(-1)) {
        add(store, last);
      }
      store.getStorefiles().forEach(file -> add(store, file));
    }
  }

  synchronized void flushed(Store store, StoreFile file, boolean closing) {
    flushed.put(store.getColumnFamilyName(), file);
    if (closing) {
      add(store, file);
    }
  }

  synchronized void compacted(Store store, Collection<? extends StoreFile> old, StoreFile result) {
    old.forEach(file -> files.remove(key(store, file)));
    add(store, result);
  }

  /** For each file: a digest of its name, and the start of its first and last rows. */
  synchronized List<byte[]> items() {
    List<byte[]> items = new ArrayList<>();
    files.values().forEach(items::addAll);
    return items;
  }

  private void add(Store store, StoreFile file) {
    if (file.getFirstKey().isPresent() && file.getLastKey().isPresent()) {
      byte[] name =
          Records.digest(store.getColumnFamilyName() + "/" + origin(file.getPath().getName()));
      files.put(
          key(store, file),
          Arrays.asList(name, row(file.getFirstKey().get()), row(file.getLastKey().get())));
    }
  }

  private static String key(Store store, StoreFile file) {
    return store.getColumnFamilyName() + "/" + file.getPath().getName();
  }

  private static byte[] row(Cell cell) {
    return Arrays.copyOf(CellUtil.cloneRow(cell), Math.min(cell.getRowLength(), MAX_KEY));
  }
}
