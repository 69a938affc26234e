package palpatine;

import java.util.Optional;
import org.apache.hadoop.hbase.CoprocessorEnvironment;
import org.apache.hadoop.hbase.client.RegionInfo;
import org.apache.hadoop.hbase.coprocessor.RegionCoprocessor;
import org.apache.hadoop.hbase.coprocessor.RegionCoprocessorEnvironment;
import org.apache.hadoop.hbase.coprocessor.RegionObserver;
import org.apache.hadoop.hbase.coprocessor.RegionServerCoprocessor;
import org.apache.hadoop.hbase.coprocessor.RegionServerCoprocessorEnvironment;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * The coprocessor that HBase loads. It gives each region the hooks that suit it.
 *
 * <p>No region opens if this class fails to load or to start. So it throws nothing, and of all the
 * classes only {@link StrictHooks} may name anything that HBase 2.0 lacks.
 */
public final class FeedObserver implements RegionCoprocessor, RegionServerCoprocessor {
  private static final Logger LOG = LoggerFactory.getLogger(FeedObserver.class);

  private volatile Publisher publisher;
  // None for a region that no proxy caches: a secondary replica, or one of most system tables.
  private volatile Optional<RegionObserver> hooks = Optional.empty();

  @Override
  @SuppressWarnings("rawtypes")
  public void start(CoprocessorEnvironment env) {
    try {
      if (env instanceof RegionCoprocessorEnvironment) {
        watch((RegionCoprocessorEnvironment) env);
      } else {
        RegionServerCoprocessorEnvironment server = (RegionServerCoprocessorEnvironment) env;
        publisher = Publisher.acquire(env.getConfiguration(), server::getServerName);
      }
    } catch (Throwable error) {
      LOG.error(Publisher.OFF, error.toString());
      Publisher.silenceAll(); // Heartbeats would promise that this region is watched.
    }
  }

  @Override
  @SuppressWarnings("rawtypes")
  public void stop(CoprocessorEnvironment env) {
    // A closing region may stop its coprocessors before postClose would reach them.
    hooks.filter(Hooks.class::isInstance).ifPresent(each -> ((Hooks) each).close(true));
    Publisher feed = publisher;
    publisher = null;
    if (feed != null) {
      feed.release();
    }
  }

  @Override
  public Optional<RegionObserver> getRegionObserver() {
    return hooks;
  }

  private void watch(RegionCoprocessorEnvironment env) {
    boolean matters = matters(env.getRegionInfo());
    boolean strict = matters && Served.isStrict(env.getRegion());
    if (strict) {
      hooks = Optional.of(new UnguardedHooks()); // These stay if any later step fails.
    }
    publisher = Publisher.acquire(env.getConfiguration(), env::getServerName);
    if (matters) {
      Served served = served(env);
      hooks =
          Optional.of(strict ? new StrictHooks(publisher, served) : new Hooks(publisher, served));
    }
  }

  /** A region that is open already has its coprocessors replaced when they are reconfigured. */
  private Served served(RegionCoprocessorEnvironment env) {
    Served served = publisher.regions.find(env.getRegion());
    if (served == null) {
      served = new Served(env.getRegion());
      String name = env.getRegionInfo().getEncodedName();
      if (env.getOnlineRegions().getRegion(name) == env.getRegion()) {
        served.markers.unseen();
        served.doubtful = true;
        publisher.regions.opened(served);
      }
    }
    return served;
  }

  private static boolean matters(RegionInfo region) {
    String table = region.getTable().getNameAsString();
    boolean rights = table.equals(Settings.ACL) || table.equals(Settings.LABELS);
    return region.getReplicaId() == RegionInfo.DEFAULT_REPLICA_ID
        && (rights || !region.getTable().isSystemTable());
  }
}
