package palpatine;

import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import java.util.concurrent.ConcurrentHashMap;
import org.apache.hadoop.hbase.client.ColumnFamilyDescriptor;
import org.apache.hadoop.hbase.client.TableDescriptor;
import org.apache.hadoop.hbase.regionserver.Region;

/** What is known of one region while this server serves it. */
final class Served {
  static final String STRICT = "palpatine.strict";
  private static final int IS_STRICT = 1;
  private static final int LISTS_FILES = 2;

  final Region region;
  final String table;
  final boolean strict;
  final Markers markers = new Markers();
  final Contents contents = new Contents();
  // Bulk loads that may have changed it and have not been reported, with their holds' numbers.
  final Map<Thread, Long> loads = new ConcurrentHashMap<>();
  volatile long openedAt = Facts.now();
  // Whether every lease that the region's last server granted is known to be over.
  volatile boolean unfenced;
  volatile boolean closing;
  // Whether its list of files may be wrong, or an edit unreported.
  volatile boolean doubtful;
  // Null if its keys are too long for a note. It is then reported as a whole table.
  final byte[] serving;
  private final byte[] schema;

  Served(Region region) {
    this.region = region;
    TableDescriptor descriptor = region.getTableDescriptor();
    table = descriptor.getTableName().getNameAsString();
    strict = isStrict(region);
    StringBuilder text = new StringBuilder().append(new TreeMap<>(descriptor.getValues()));
    for (ColumnFamilyDescriptor family : descriptor.getColumnFamilies()) {
      text.append(family.getNameAsString()).append(new TreeMap<>(family.getValues()));
      text.append(new TreeMap<>(family.getConfiguration()));
    }
    schema = Records.digest(text.toString());
    serving = encode(Records.SERVING, null);
  }

  static boolean isStrict(Region region) {
    return Release.BATCHES_EVERY_WRITE
        && Boolean.parseBoolean(region.getTableDescriptor().getValue(STRICT));
  }

  /** Says that it has opened or closed, and with which files if they are all that it holds. */
  byte[] note(byte kind) {
    byte[] note = doubtful ? null : encode(kind, contents.items());
    return note == null ? encode(kind, null) : note;
  }

  /** Says that any of its rows may have changed. */
  byte[] changed() {
    return Records.keys(
        table, region.getRegionInfo().getStartKey(), region.getRegionInfo().getEndKey());
  }

  private byte[] encode(byte kind, List<byte[]> files) {
    int flags = (strict ? IS_STRICT : 0) | (files == null ? 0 : LISTS_FILES);
    List<byte[]> items =
        new ArrayList<>(
            Arrays.asList(
                ByteBuffer.allocate(1 + schema.length).put((byte) flags).put(schema).array(),
                region.getRegionInfo().getStartKey(),
                region.getRegionInfo().getEndKey()));
    if (files != null) {
      items.addAll(files);
    }
    return Records.note(kind, table, items);
  }
}
