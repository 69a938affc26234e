package palpatine;

import java.nio.ByteBuffer;
import java.nio.charset.StandardCharsets;
import java.security.GeneralSecurityException;
import java.util.ArrayList;
import java.util.Collection;
import java.util.List;
import javax.crypto.Mac;
import javax.crypto.spec.SecretKeySpec;

/** The feed's encoding, as docs/feed-protocol.md gives it. */
final class Records {
  static final byte VERSION = 1;
  private static final byte ROWS = 1;
  private static final byte UNSETTLED_ROWS = 2;
  private static final byte TABLE = 3;
  private static final byte EVERYTHING = 4;
  private static final byte CELL_TTL = 5;
  private static final byte ROSTER = 6;
  private static final byte LAPSE = 8;

  private Records() {}

  static byte[] message(
      String sender, long sequence, long sentMillis, int rosterAge, List<byte[]> records) {
    byte[] name = utf8(sender);
    int size = 23 + name.length + records.stream().mapToInt(record -> record.length).sum();
    ByteBuffer out = ByteBuffer.allocate(size).put(VERSION);
    out.putLong(sequence).putLong(sentMillis).putInt(rosterAge);
    out.putShort((short) name.length).put(name);
    records.forEach(out::put);
    return out.array();
  }

  static byte[] rows(String table, List<byte[]> rows, boolean settled) {
    return record(settled ? ROWS : UNSETTLED_ROWS, table, rows);
  }

  static byte[] table(String table) {
    return record(TABLE, table, new ArrayList<>());
  }

  static byte[] everything() {
    return record(EVERYTHING, "", new ArrayList<>());
  }

  static byte[] cellTtl(String table, long leastMillis, long mostMillis) {
    return range(CELL_TTL, table, leastMillis, mostMillis);
  }

  static byte[] lapse(String table, long firstMillis, long lastMillis) {
    return range(LAPSE, table, firstMillis, lastMillis);
  }

  static byte[] roster(Collection<String> servers) {
    List<byte[]> names = new ArrayList<>();
    servers.forEach(server -> names.add(utf8(server)));
    return record(ROSTER, "", names);
  }

  static byte[] sign(byte[] key, byte[]... parts) {
    try {
      Mac mac = Mac.getInstance("HmacSHA256");
      mac.init(new SecretKeySpec(key, "HmacSHA256"));
      for (byte[] part : parts) {
        mac.update(part);
      }
      return mac.doFinal();
    } catch (GeneralSecurityException error) {
      throw new IllegalStateException(error);
    }
  }

  static byte[] utf8(String text) {
    return text.getBytes(StandardCharsets.UTF_8);
  }

  private static byte[] range(byte kind, String table, long least, long most) {
    List<byte[]> range = new ArrayList<>();
    range.add(ByteBuffer.allocate(16).putLong(least).putLong(most).array());
    return record(kind, table, range);
  }

  private static byte[] record(byte kind, String table, List<byte[]> items) {
    byte[] name = utf8(table);
    int size = 7 + name.length;
    for (byte[] item : items) {
      size += 2 + item.length;
    }
    ByteBuffer out = ByteBuffer.allocate(size).put(kind).putShort((short) name.length).put(name);
    out.putInt(items.size());
    for (byte[] item : items) {
      out.putShort((short) item.length).put(item);
    }
    return out.array();
  }
}
