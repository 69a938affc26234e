package palpatine;

import static java.util.Arrays.asList;
import static org.junit.Assert.assertArrayEquals;
import static org.junit.Assert.assertEquals;
import static org.junit.Assert.assertFalse;
import static org.junit.Assert.assertThrows;
import static org.junit.Assert.assertTrue;

import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.file.Files;
import java.nio.file.Paths;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.BlockingQueue;
import java.util.concurrent.LinkedBlockingQueue;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hbase.ServerName;
import org.apache.hadoop.hbase.client.Delete;
import org.apache.hadoop.hbase.client.Put;
import org.apache.hadoop.hbase.util.Bytes;
import org.junit.Test;

/** What needs no HBase. The Python tests load the jar into a real one. */
public class FeedTest {
  private static final ServerName SERVER = ServerName.valueOf("host,1,2");
  private static final byte[] ROW = Records.rows("t", asList(Records.utf8("r")), true);
  private static final byte[] KEY = {1};

  @Test
  public void messagesAreTheBytesOfVersionOne() throws IOException {
    List<byte[]> records =
        asList(
            Records.cellTtl("t", 1000, 2000),
            Records.roster(asList("host,1,2")),
            ROW,
            Records.rows("ns:u", asList(new byte[] {0, -1}), false),
            Records.table("t"),
            Records.everything());
    assertArrayEquals(
        Files.readAllBytes(Paths.get("../tests/fixtures/feed-1.message")),
        Records.message("host,1,2", 7, 5000, 30, records));
  }

  @Test
  public void notesAndLeasesAreTheBytesOfFeedTwo() throws IOException {
    List<byte[]> region = new ArrayList<>();
    asList("\3digested", "a", "", "its name", "b", "c").forEach(s -> region.add(Records.utf8(s)));
    List<byte[]> records =
        asList(
            Records.fallback("t"),
            Records.note(Records.OPENED, "t", region),
            Records.keys("t", Records.utf8("a"), new byte[0]),
            Records.guard("hbase:acl"),
            Records.numbered(Records.HOLD, 9, "t", asList(Records.utf8("r"))),
            Records.numbered(Records.GRANT, 1900, "", asList()));
    assertArrayEquals(
        Files.readAllBytes(Paths.get("../tests/fixtures/feed-2.message")),
        Records.message("host,1,2", 7, -5000, -1, records));
  }

  @Test
  public void urlsMeanWhatTheyDoToProxies() throws IOException {
    List<String> lines = Files.readAllLines(Paths.get("../tests/fixtures/redis-urls.tsv"));
    for (String line : lines.subList(1, lines.size())) {
      if (!line.contains("\t")) {
        assertThrows(line, IOException.class, () -> new RedisUrl(line));
        continue;
      }
      String text = line.split("\t")[0];
      RedisUrl url = new RedisUrl(text);
      List<String> addresses = new ArrayList<>();
      url.addresses.forEach(each -> addresses.add(each.getHostString() + ":" + each.getPort()));
      String service = url.service == null ? "" : url.service;
      String where = String.join(",", addresses) + "\t" + service + "\t" + url.database;
      assertEquals(line, String.join("\t", text, "" + url.tls, url.user, url.password, where));
    }
  }

  @Test
  public void referencesAndLinksAreNamedAfterTheirFiles() {
    for (String name : asList("0a_SeqId_4_", "0a_SeqId_4_.ff", "n=t.x-y=ee-0a_SeqId_4_.ff")) {
      assertEquals("0a_SeqId_4_", Contents.origin(name));
    }
  }

  @Test
  public void notesThatDoNotFitEndTheConnection() throws IOException {
    Outbox outbox = new Outbox(40);
    for (int i = 0; i < 100; i++) {
      outbox.addNote(new byte[Outbox.MAX_VITAL_BYTES / 64]);
    }
    assertThrows(IOException.class, outbox::take);
    outbox.disconnected();
    assertArrayEquals(Records.everything(), outbox.take().get(0));
  }

  @Test
  public void fullOutboxCollapsesToTablesAndThenToEverything() throws IOException {
    Outbox outbox = new Outbox(40);
    for (int i = 0; i < 1000; i++) {
      outbox.add("t", ROW);
    }
    assertArrayEquals(new byte[][] {Records.table("t"), ROW}, outbox.take().toArray());
    for (int i = 0; i < 2 * Outbox.MAX_TABLES; i++) {
      outbox.dropTable("t" + i);
    }
    List<byte[]> taken = outbox.take();
    assertEquals(Outbox.MAX_TABLES + 1, taken.size());
    assertArrayEquals(Records.everything(), taken.get(0));
    assertTrue(outbox.take().isEmpty());
  }

  @Test
  public void computedTtlsShareRanges() {
    Facts facts = new Facts();
    for (long ttl = 2047; ttl >= 1024; ttl--) {
      facts.cellTtl("t", ttl);
    }
    assertArrayEquals(new byte[][] {Records.cellTtl("t", 1024, 2047)}, facts.records().toArray());
  }

  @Test
  public void malformedTtlsAreIgnoredAndMarkersLapseAtTheirTimestampPlusTtl() {
    assertEquals(Edits.FOREVER, Edits.ttl(new Put(KEY).setAttribute("_ttl", new byte[2])));
    Delete delete = new Delete(KEY).addColumns(KEY, KEY, 100).addFamily(new byte[] {2});
    delete.setAttribute("_ttl", Bytes.toBytes(5L));
    assertEquals(105, Edits.expiries(delete, 700).getMin());
    assertEquals(705, Edits.expiries(delete, 700).getMax());
    delete.setAttribute("_ttl", Bytes.toBytes(Long.MAX_VALUE - 1));
    assertEquals(Edits.FOREVER, Edits.expiries(delete, 700).getMin());
  }

  @Test
  public void onlyCompactionsThatMayUncoverSomethingMatter() {
    Markers markers = new Markers();
    markers.inherit(100);
    markers.note(new Put(KEY).addColumn(KEY, KEY, KEY), 150);
    markers.note(new Delete(KEY).addColumns(KEY, KEY), 200);
    assertFalse(markers.compactionMatters(true, 200));
    markers.note(new Put(KEY).addColumn(KEY, KEY, 190, KEY), 300);
    assertTrue(markers.compactionMatters(true, 200));
    assertFalse(markers.compactionMatters(true, 100));
    assertFalse(markers.compactionMatters(false, 200));
    markers.note(new Put(KEY).addColumn(KEY, KEY, 100, KEY), 300);
    assertTrue(markers.compactionMatters(true, 100));
    markers.note(new Delete(KEY).addColumn(KEY, KEY, 7), 300);
    assertTrue(markers.compactionMatters(false, 0));
  }

  @Test(timeout = 20_000)
  public void lostMessagesLeaveGapsInTheSequence() throws Exception {
    BlockingQueue<Long> received = new LinkedBlockingQueue<>();
    Channel flaky =
        new Channel() {
          public Replies open() {
            return null;
          }

          public void close() {}

          public void send(byte[] message) throws IOException {
            long sequence = ByteBuffer.wrap(message).getLong(1);
            if (sequence == 2) {
              throw new IOException("cut");
            }
            received.add(sequence);
          }
        };
    Link.Source source = new Link.Source(() -> SERVER, new Settings(configured()), asList());
    Link link = new Link(flaky, new Outbox(100), source);
    link.start();
    assertEquals(asList(0L, 1L, 4L), asList(received.take(), received.take(), received.take()));
    link.stop(0);
  }

  @Test
  public void settingsThatWouldMisleadProxiesAreRefused() {
    Configuration conf = new Configuration(false);
    for (String[] missing : settings()) {
      IOException error = assertThrows(IOException.class, () -> new Settings(conf).channels());
      assertTrue(error.getMessage(), error.getMessage().contains(missing[0]));
      conf.set(missing[0], missing[1]);
    }
  }

  static Configuration configured() {
    Configuration conf = new Configuration(false);
    for (String[] setting : settings()) {
      conf.set(setting[0], setting[1]);
    }
    conf.set("hbase.zookeeper.quorum", "127.0.0.1:0");
    return conf;
  }

  /** Port 0 can name no listener. */
  private static String[][] settings() {
    return new String[][] {
      {"hbase.coprocessor.region.classes", "palpatine.FeedObserver"},
      {"palpatine.feed.proxies", "127.0.0.1:0"},
      {"palpatine.feed.secret", "s"},
    };
  }
}
