package palpatine;

import static java.util.Arrays.asList;
import static java.util.Collections.singleton;
import static org.junit.Assert.assertArrayEquals;
import static org.junit.Assert.assertEquals;
import static org.junit.Assert.assertFalse;
import static org.junit.Assert.assertThrows;
import static org.junit.Assert.assertTrue;

import java.io.IOException;
import java.lang.reflect.Proxy;
import java.nio.ByteBuffer;
import java.util.List;
import org.apache.hadoop.hbase.RegionTooBusyException;
import org.apache.hadoop.hbase.ServerName;
import org.apache.hadoop.hbase.TableName;
import org.apache.hadoop.hbase.client.RegionInfoBuilder;
import org.apache.hadoop.hbase.client.TableDescriptorBuilder;
import org.apache.hadoop.hbase.regionserver.Region;
import org.junit.Test;

/** Leases and the gate, with no proxy and no ZooKeeper. */
public class StrictTest {
  private static final String NAME = "host,1,2";
  private static final int LEASE = 60_000;
  private static final List<byte[]> ROWS = asList(new byte[] {1});

  private final Roster roster = new Roster(() -> ServerName.valueOf(NAME));
  private final Leases leases = new Leases(LEASE, roster);
  private final Outbox outbox = new Outbox(100);
  private final Leases.Lessee lessee = new Leases.Lessee(outbox);

  /** A region that knows its table, and nothing else. */
  static Served region(boolean strict) {
    TableName name = TableName.valueOf("t");
    Object table =
        TableDescriptorBuilder.newBuilder(name).setValue(Served.STRICT, "" + strict).build();
    Object info = RegionInfoBuilder.newBuilder(name).build();
    Object region =
        Proxy.newProxyInstance(
            Region.class.getClassLoader(),
            new Class<?>[] {Region.class},
            (self, method, arguments) -> method.getName().equals("getRegionInfo") ? info : table);
    return new Served((Region) region, true);
  }

  @Test
  public void leasesEndOneLengthAfterZooKeeperLastListedTheServer() throws IOException {
    assertEquals(0, granted(Channel.Replies.ASK));
    listed(NAME, 50_000);
    assertEquals(10_000, granted(Channel.Replies.ASK), 3000);
    assertEquals(0, granted(Channel.Replies.PROBE));
    listed("another", 0);
    assertEquals(0, granted(Channel.Replies.ASK));
  }

  @Test
  public void holdsUnderWayComeBeforeTheFirstLease() throws IOException {
    listed(NAME, 0);
    leases.release(leases.hold("over", ROWS).number);
    assertTrue(leases.await(leases.hold("t", ROWS), 0));
    leases.hear(lessee, Channel.Replies.ASK, 0);
    List<byte[]> sent = outbox.take();
    assertEquals(2, sent.size());
    assertArrayEquals(Records.numbered(Records.HOLD, 2, "t", ROWS), sent.get(0));
  }

  @Test
  public void proxiesThatOweAnswersGetNoMoreTime() throws IOException {
    listed(NAME, 0);
    granted(Channel.Replies.ASK);
    Leases.Ticket ticket = leases.hold("t", ROWS);
    assertFalse(leases.await(ticket, 1));
    assertTrue(leases.stalled());
    assertEquals(0, granted(Channel.Replies.ASK));
    leases.hear(lessee, Channel.Replies.APPLIED, ticket.number);
    assertTrue(leases.await(ticket, 0));
    assertFalse(leases.stalled());
  }

  @Test
  public void leasesOutliveTheirConnectionsUnlessGivenBack() throws IOException {
    listed(NAME, 0);
    granted(Channel.Replies.ASK);
    leases.disconnected(lessee);
    assertFalse(leases.await(leases.hold("t", ROWS), 1));
    leases.hear(lessee, Channel.Replies.SURRENDER, 0);
    assertTrue(leases.await(leases.hold("t", ROWS), 0));
  }

  @Test
  public void newRegionsWaitOutTheLeasesOfServersThatHaveLeft() throws Exception {
    Gate gate = new Gate(LEASE, 0, roster, leases);
    Served served = region(true);
    assertThrows(RegionTooBusyException.class, gate::admitRead);
    Thread.sleep(2);
    listed(NAME, 0);
    gate.admitRead();
    assertThrows(RegionTooBusyException.class, () -> gate.admitWrite(served));
    assertThrows(RegionTooBusyException.class, () -> gate.hold(served, ROWS));
    served.openedAt -= 2 * LEASE;
    gate.admitWrite(served);
  }

  private void listed(String server, long ago) {
    roster.update(singleton(server), true, Facts.now() - ago, System.currentTimeMillis() - ago);
  }

  private long granted(byte asked) throws IOException {
    outbox.take();
    leases.hear(lessee, asked, 0);
    byte[] grant = outbox.take().get(0);
    return ByteBuffer.wrap(grant).getLong(grant.length - Long.BYTES);
  }
}
