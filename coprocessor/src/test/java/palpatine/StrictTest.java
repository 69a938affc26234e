package palpatine;

import static java.util.Arrays.asList;
import static java.util.Collections.singleton;
import static org.junit.Assert.assertArrayEquals;
import static org.junit.Assert.assertEquals;
import static org.junit.Assert.assertFalse;
import static org.junit.Assert.assertThrows;
import static org.junit.Assert.assertTrue;

import java.io.IOException;
import java.nio.ByteBuffer;
import java.util.List;
import java.util.concurrent.atomic.AtomicInteger;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hbase.RegionTooBusyException;
import org.apache.hadoop.hbase.ServerName;
import org.junit.Test;
import org.junit.function.ThrowingRunnable;

/** Leases and the gate, with no proxy and no ZooKeeper. */
public class StrictTest {
  private static final String NAME = "host,1,2";
  private static final int LEASE = 30_000;
  private static final List<byte[]> ROWS = asList(new byte[] {1});

  private final Roster roster = new Roster(() -> ServerName.valueOf(NAME));
  private final Leases leases = new Leases(LEASE, roster);
  private final Outbox outbox = new Outbox(100);
  private final Leases.Lessee lessee = new Leases.Lessee(outbox);

  @Test
  public void leasesEndOneLengthAfterZooKeeperLastListedTheServer() throws IOException {
    assertEquals(0, granted(Channel.Replies.ASK));
    listed(NAME, 20_000);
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
    leases.overdue(ticket);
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
    Gate gate = gate(4);
    Served served = new Served(Fakes.region(true));
    assertTrue(inThread(() -> gate.admitWrite(served)).isAlive()); // It takes the one place.
    assertThrows(RegionTooBusyException.class, gate::admitRead);
    Thread.sleep(2);
    listed(NAME, 0);
    gate.admitRead();
    assertThrows(RegionTooBusyException.class, () -> gate.admitWrite(served));
    assertThrows(RegionTooBusyException.class, () -> gate.hold(served, ROWS));
    served.openedAt -= 2 * LEASE;
    gate.admitWrite(served);
  }

  @Test
  public void writesThatNoProxyAnswersForNeverGoAhead() throws Exception {
    Gate gate = gate(8);
    Served served = new Served(Fakes.region(true));
    served.unfenced = true;
    listed(NAME, 0);
    granted(Channel.Replies.ASK);
    assertThrows(RegionTooBusyException.class, () -> gate.hold(served, ROWS));
    assertTrue(leases.stalled());
    leases.hear(lessee, Channel.Replies.APPLIED, Long.MAX_VALUE);
    // The proxy still lags, so two writes on their way to a row lock leave no room for a third.
    for (int i = 0; i < 2; i++) {
      inThread(() -> gate.admitWrite(served)).join();
    }
    assertThrows(RegionTooBusyException.class, () -> gate.admitWrite(served));
    assertThrows(RegionTooBusyException.class, () -> gate.hold(served, ROWS));
  }

  @Test
  public void theCapAppliesOnlyWhileProxiesLag() throws Exception {
    Handlers handlers = new Handlers(2);
    assertEquals(5, entering(handlers, 5));
    handlers.answerIsLate(1000);
    assertEquals("one pause is no lag", 1, entering(handlers, 1));
    handlers.answerIsLate(1100);
    assertEquals(0, entering(handlers, 1));
    handlers.forgetOlderThan(-1);
    assertEquals(2, entering(handlers, 5));
    handlers.answeredPromptly();
    assertEquals(5, entering(handlers, 5));
  }

  private static int entering(Handlers handlers, int threads) throws InterruptedException {
    AtomicInteger entered = new AtomicInteger();
    for (int i = 0; i < threads; i++) {
      inThread(() -> entered.addAndGet(handlers.enter() ? 1 : 0)).join();
    }
    return entered.get();
  }

  /** Returns once the thread has ended, or is asleep. */
  private static Thread inThread(ThrowingRunnable action) throws InterruptedException {
    Thread thread =
        new Thread(
            () -> {
              try {
                action.run();
              } catch (Throwable refusal) {
                // The thread's end shows it.
              }
            });
    Publisher.launch(thread, "handler");
    while (thread.isAlive() && thread.getState() != Thread.State.TIMED_WAITING) {
      thread.join(1);
    }
    return thread;
  }

  private Gate gate(int handlers) throws IOException {
    Configuration conf = FeedTest.configured();
    conf.setInt("palpatine.feed.lease.millis", LEASE);
    conf.setInt("hbase.regionserver.handler.count", handlers);
    return new Gate(new Settings(conf), roster, leases);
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
