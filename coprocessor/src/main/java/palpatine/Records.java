package palpatine;

import java.nio.ByteBuffer;
import java.nio.charset.StandardCharsets;
import java.security.GeneralSecurityException;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Collection;
import java.util.Collections;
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
  static final byte OPENED = 9;
  static final byte CLOSED = 10;
  static final byte SERVING = 11;
  private static final byte RANGE = 12;
  private static final byte GUARD = 13;
  static final byte HOLD = 14;
  static final byte RELEASE = 15;
  static final byte CONFIRM = 16;
  static final byte GRANT = 17;
  private static final int MAX_NAME = 0xFFFF;

  private Records() {}

  static byte[] message(
      String sender, long sequence, long sentMillis, int rosterAge, List<byte[]> records) {
    byte[] name = utf8(sender);
    int size = 23 + name.length;
    for (byte[] record : records) {
      size += record.length;
    }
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

  /** Has a receiver that does not read notes drop the table. */
  static byte[] fallback(String table) {
    return record(TABLE, table, Collections.singletonList(new byte[0]));
  }

  static byte[] keys(String table, byte[] start, byte[] end) {
    return note(RANGE, table, Arrays.asList(start, end));
  }

  static byte[] guard(String table) {
    return note(GUARD, table, new ArrayList<>());
  }

  /** Wraps a record so that receivers of feed 1 pass over it. Returns null if it is too large. */
  static byte[] note(byte kind, String table, List<byte[]> items) {
    byte[] note = record(kind, table, items);
    return note.length > MAX_NAME ? null : named(ROWS, note, new ArrayList<>());
  }

  /** One of the records that only a proxy which has asked for a lease is sent. */
  static byte[] numbered(byte kind, long number, String table, List<byte[]> rows) {
    List<byte[]> items = new ArrayList<>(rows.size() + 1);
    items.add(ByteBuffer.allocate(Long.BYTES).putLong(number).array());
    items.addAll(rows);
    return record(kind, table, items);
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
    Mac mac = signer(key);
    for (byte[] part : parts) {
      mac.update(part);
    }
    return mac.doFinal();
  }

  static Mac signer(byte[] key) {
    try {
      Mac mac = Mac.getInstance("HmacSHA256");
      mac.init(new SecretKeySpec(key, "HmacSHA256"));
      return mac;
    } catch (GeneralSecurityException error) {
      throw new IllegalStateException(error);
    }
  }

  /** Eight bytes that stand for a text. */
  static byte[] digest(String text) {
    return Arrays.copyOf(sign(new byte[1], utf8(text)), Long.BYTES);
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
    return named(kind, utf8(table), items);
  }

  private static byte[] named(byte kind, byte[] name, List<byte[]> items) {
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
