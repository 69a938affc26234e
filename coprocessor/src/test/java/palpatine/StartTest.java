package palpatine;

import static org.junit.Assert.assertEquals;
import static org.junit.Assert.assertFalse;
import static org.junit.Assert.assertThrows;
import static org.junit.Assert.assertTrue;

import java.io.File;
import java.io.IOException;
import java.lang.reflect.Field;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hbase.RegionTooBusyException;
import org.apache.hadoop.hbase.coprocessor.RegionObserver;
import org.junit.Before;
import org.junit.Rule;
import org.junit.Test;
import org.junit.rules.TemporaryFolder;

/** Whatever goes wrong at the start, a region opens, no proxy is misled, and strict stays safe. */
public class StartTest {
  @Rule public final TemporaryFolder folder = new TemporaryFolder();

  /** Each test stands for a new process. */
  @Before
  public void forgetEarlierFailures() throws ReflectiveOperationException {
    Field silenced = Publisher.class.getDeclaredField("silenced");
    silenced.setAccessible(true);
    silenced.set(null, false);
  }

  @Test(timeout = 60_000)
  public void wrongSettingsTurnTheFeedOffAndLeaveTheGate() throws Exception {
    String[][] mistakes = {
      {"palpatine.feed.proxies", ""},
      {"palpatine.feed.proxies", "no port"},
      {"palpatine.feed.secret", ""},
      {"palpatine.feed.secret.file", new File(folder.getRoot(), "absent").getPath()},
      {"palpatine.feed.secret.file", folder.getRoot().getPath()},
      {"palpatine.feed.secret.file", "/dev/zero"},
      {"palpatine.feed.secret.file", "a\0b"},
      {"hadoop.security.credential.provider.path", "nowhere://at/all"},
      {"palpatine.feed.redis", "http://127.0.0.1:0"},
      {"palpatine.feed.queue.bytes", "4MB"},
      {"palpatine.feed.lease.millis", "2"},
      {"hbase.coprocessor.region.classes", ""},
    };
    for (String[] mistake : mistakes) {
      Configuration conf = FeedTest.configured();
      conf.set(mistake[0], mistake[1]);
      FeedObserver plain = started(conf, false, "");
      FeedObserver strict = started(conf, true, "");
      assertFalse(mistake[0], reporting());
      assertServes(plain);
      assertEquals(StrictHooks.class, hooks(strict).getClass());
      // It has only just opened, so its last server's leases may be running.
      StrictHooks gated = (StrictHooks) hooks(strict);
      assertThrows(RegionTooBusyException.class, () -> gated.feed.gate.hold(gated.served, null));
      plain.stop(null);
      strict.stop(null);
    }
  }

  @Test
  public void otherFailuresRefuseOnlyStrictTables() throws Exception {
    for (String broken : new String[] {"getConfiguration", "getServerName", "getOnlineRegions"}) {
      FeedObserver plain = started(FeedTest.configured(), false, broken);
      FeedObserver strict = started(FeedTest.configured(), true, broken);
      assertServes(plain);
      RegionObserver hooks = hooks(strict);
      assertThrows(RegionTooBusyException.class, () -> hooks.preGetOp(null, null, null));
      assertThrows(RegionTooBusyException.class, () -> hooks.preScannerOpen(null, null));
      assertThrows(RegionTooBusyException.class, () -> hooks.preBatchMutate(null, null));
      assertThrows(RegionTooBusyException.class, () -> hooks.preBulkLoadHFile(null, null));
      plain.stop(null);
      strict.stop(null);
    }
  }

  @Test
  public void anUnwatchedRegionEndsTheServersReportsForGood() {
    FeedObserver earlier = started(FeedTest.configured(), false, "");
    assertTrue(reporting());
    started(FeedTest.configured(), false, "getRegionInfo");
    assertFalse(reporting());
    earlier.stop(null);
    FeedObserver later = started(FeedTest.configured(), false, "");
    assertFalse(reporting());
    later.stop(null);
  }

  @Test
  public void noHookThrows() throws IOException {
    FeedObserver observer = started(FeedTest.configured(), false, "");
    RegionObserver hooks = observer.getRegionObserver().get();
    hooks.postOpen(null);
    hooks.preClose(null, false);
    hooks.postFlush(null, null, null, null);
    hooks.postCompact(null, null, null, null, null);
    assertServes(observer);
    assertTrue(reporting());
    observer.stop(null);
  }

  private static FeedObserver started(Configuration conf, boolean strict, String broken) {
    FeedObserver observer = new FeedObserver();
    observer.start(Fakes.environment(conf, strict, broken));
    return observer;
  }

  private static RegionObserver hooks(FeedObserver observer) {
    return observer.getRegionObserver().orElse(new RegionObserver() {});
  }

  private static void assertServes(FeedObserver observer) throws IOException {
    RegionObserver hooks = hooks(observer);
    hooks.preGetOp(null, null, null);
    hooks.preBatchMutate(null, null);
    hooks.postBatchMutate(null, null);
    hooks.postBatchMutateIndispensably(null, null, true);
  }

  /** Whether a link's thread is still there after it has had time to end. */
  private static boolean reporting() {
    for (Thread thread : Thread.getAllStackTraces().keySet()) {
      if (thread.getName().startsWith("palpatine-feed proxy")) {
        try {
          thread.join(1000);
        } catch (InterruptedException unexpected) {
          throw new AssertionError(unexpected);
        }
        if (thread.isAlive()) {
          return true;
        }
      }
    }
    return false;
  }
}
