package palpatine;

import java.io.IOException;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.hbase.Cell;
import org.apache.hadoop.hbase.CoprocessorEnvironment;
import org.apache.hadoop.hbase.RegionTooBusyException;
import org.apache.hadoop.hbase.client.Append;
import org.apache.hadoop.hbase.client.CheckAndMutate;
import org.apache.hadoop.hbase.client.CheckAndMutateResult;
import org.apache.hadoop.hbase.client.Delete;
import org.apache.hadoop.hbase.client.Get;
import org.apache.hadoop.hbase.client.Increment;
import org.apache.hadoop.hbase.client.Mutation;
import org.apache.hadoop.hbase.client.Put;
import org.apache.hadoop.hbase.client.RegionInfo;
import org.apache.hadoop.hbase.client.Result;
import org.apache.hadoop.hbase.client.Scan;
import org.apache.hadoop.hbase.coprocessor.ObserverContext;
import org.apache.hadoop.hbase.coprocessor.RegionCoprocessor;
import org.apache.hadoop.hbase.coprocessor.RegionCoprocessorEnvironment;
import org.apache.hadoop.hbase.coprocessor.RegionObserver;
import org.apache.hadoop.hbase.coprocessor.RegionServerCoprocessor;
import org.apache.hadoop.hbase.coprocessor.RegionServerCoprocessorEnvironment;
import org.apache.hadoop.hbase.regionserver.FlushLifeCycleTracker;
import org.apache.hadoop.hbase.regionserver.MiniBatchOperationInProgress;
import org.apache.hadoop.hbase.regionserver.Store;
import org.apache.hadoop.hbase.regionserver.StoreFile;
import org.apache.hadoop.hbase.regionserver.compactions.CompactionLifeCycleTracker;
import org.apache.hadoop.hbase.regionserver.compactions.CompactionRequest;
import org.apache.hadoop.hbase.util.Pair;
import org.apache.hadoop.hbase.util.VersionInfo;
import org.apache.hadoop.hbase.wal.WALEdit;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Reports a region server's edits to Palpatine proxies.
 *
 * <p>Every table operation that changes what a read returns opens or closes regions, so those two
 * hooks cover all DDL and the master needs no coprocessor. Only in a strict table does a hook wait,
 * or throw, and then only to say that the region is busy: other exceptions would abort the server.
 */
public final class FeedObserver
    implements RegionCoprocessor, RegionServerCoprocessor, RegionObserver {
  private static final Logger LOG = LoggerFactory.getLogger(FeedObserver.class);
  // Older servers apply increments and appends outside the batch hooks, where none can be held.
  private static final boolean LONE_DELTAS = VersionInfo.getVersion().matches("2\\.[0-3]\\..*");

  private volatile Publisher publisher;
  // Null for a region that no proxy caches: a secondary replica, or one of most system tables.
  private volatile Served served;

  @Override
  @SuppressWarnings("rawtypes")
  public void start(CoprocessorEnvironment env) {
    try {
      if (env instanceof RegionCoprocessorEnvironment) {
        RegionCoprocessorEnvironment region = (RegionCoprocessorEnvironment) env;
        publisher = Publisher.acquire(env.getConfiguration(), region::getServerName);
        if (matters(region.getRegionInfo())) {
          // A region that is open already has its coprocessors replaced when they are reconfigured.
          served = publisher.regions.find(region.getRegion());
          if (served == null) {
            served = new Served(region.getRegion(), !LONE_DELTAS);
            if (online(region)) {
              served.markers.unseen();
              served.doubtful = true;
              publisher.regions.opened(served);
            }
          }
        }
      } else {
        RegionServerCoprocessorEnvironment server = (RegionServerCoprocessorEnvironment) env;
        publisher = Publisher.acquire(env.getConfiguration(), server::getServerName);
      }
    } catch (Throwable error) {
      LOG.error("Palpatine's feed is off on this server: {}", error.toString());
      if (publisher != null) {
        publisher.silence(); // Its heartbeats would promise that this region is watched.
      }
    }
  }

  @Override
  @SuppressWarnings("rawtypes")
  public void stop(CoprocessorEnvironment env) {
    // A closing region may stop its coprocessors before postClose would reach them.
    close(true);
    Publisher feed = publisher;
    publisher = null;
    if (feed != null) {
      feed.release();
    }
  }

  @Override
  public Optional<RegionObserver> getRegionObserver() {
    return Optional.of(this);
  }

  @Override
  public void postOpen(ObserverContext<RegionCoprocessorEnvironment> context) {
    report(
        feed -> {
          try {
            for (Store store : served.region.getStores()) {
              served.markers.inherit(Markers.latest(store.getStorefiles()));
            }
            served.contents.list(served.region.getStores());
          } catch (RuntimeException error) {
            served.markers.unseen();
            served.doubtful = true;
          }
          served.openedAt = Facts.now();
          feed.regions.opened(served);
          if (served.strict) {
            feed.roster.hurry();
          }
        });
  }

  @Override
  public void preClose(ObserverContext<RegionCoprocessorEnvironment> context, boolean aborting) {
    report(
        feed -> {
          served.closing = true;
          served.contents.list(served.region.getStores());
        });
  }

  @Override
  public void postClose(ObserverContext<RegionCoprocessorEnvironment> context, boolean aborted) {
    close(aborted);
  }

  @Override
  public void postFlush(
      ObserverContext<RegionCoprocessorEnvironment> context,
      Store store,
      StoreFile result,
      FlushLifeCycleTracker tracker) {
    report(feed -> served.contents.flushed(store, result, served.closing));
  }

  /** This hook runs before the new file takes the place of the old ones. */
  @Override
  public void postCompact(
      ObserverContext<RegionCoprocessorEnvironment> context,
      Store store,
      StoreFile result,
      CompactionLifeCycleTracker tracker,
      CompactionRequest request) {
    report(
        feed -> {
          List<StoreFile> old = new ArrayList<>(request.getFiles());
          long latest = Markers.latest(old);
          boolean all = request.isAllFiles();
          feed.changes.compacting(
              served,
              () -> Collections.disjoint(store.getStorefiles(), old),
              () -> served.markers.compactionMatters(all, latest));
          if (served.closing) {
            served.contents.compacted(store, old, result);
          }
        });
  }

  @Override
  public void preGetOp(
      ObserverContext<RegionCoprocessorEnvironment> context, Get get, List<Cell> result)
      throws IOException {
    guard(feed -> feed.gate.admitRead());
  }

  @Override
  public void preScannerOpen(ObserverContext<RegionCoprocessorEnvironment> context, Scan scan)
      throws IOException {
    guard(feed -> feed.gate.admitRead());
  }

  @Override
  public void prePut(ObserverContext<RegionCoprocessorEnvironment> context, Put put, WALEdit edit)
      throws IOException {
    admitWrite();
  }

  @Override
  public void preDelete(
      ObserverContext<RegionCoprocessorEnvironment> context, Delete delete, WALEdit edit)
      throws IOException {
    admitWrite();
  }

  @Override
  public Result preIncrement(
      ObserverContext<RegionCoprocessorEnvironment> context, Increment increment, WALEdit edit)
      throws IOException {
    admitWrite();
    return null;
  }

  @Override
  public Result preAppend(
      ObserverContext<RegionCoprocessorEnvironment> context, Append append, WALEdit edit)
      throws IOException {
    admitWrite();
    return null;
  }

  @Override
  public CheckAndMutateResult preCheckAndMutate(
      ObserverContext<RegionCoprocessorEnvironment> context,
      CheckAndMutate call,
      CheckAndMutateResult result)
      throws IOException {
    admitWrite();
    return result;
  }

  @Override
  public void preBatchMutate(
      ObserverContext<RegionCoprocessorEnvironment> context,
      MiniBatchOperationInProgress<Mutation> batch)
      throws IOException {
    guard(feed -> feed.changes.hold(served, batch));
  }

  @Override
  public void postBatchMutate(
      ObserverContext<RegionCoprocessorEnvironment> context,
      MiniBatchOperationInProgress<Mutation> batch) {
    report(feed -> feed.changes.applied(served, batch));
  }

  /** This is the first hook that runs after the edits are visible. */
  @Override
  public void postBatchMutateIndispensably(
      ObserverContext<RegionCoprocessorEnvironment> context,
      MiniBatchOperationInProgress<Mutation> batch,
      boolean success) {
    report(feed -> feed.changes.ended(served, batch, success));
  }

  @Override
  @SuppressWarnings("deprecation")
  public Result postIncrement(
      ObserverContext<RegionCoprocessorEnvironment> context, Increment increment, Result result) {
    return reportDelta(increment, result);
  }

  @Override
  @SuppressWarnings("deprecation")
  public Result postAppend(
      ObserverContext<RegionCoprocessorEnvironment> context, Append append, Result result) {
    return reportDelta(append, result);
  }

  @Override
  public void preBulkLoadHFile(
      ObserverContext<RegionCoprocessorEnvironment> context, List<Pair<byte[], String>> files)
      throws IOException {
    admitWrite();
  }

  @Override
  public void preCommitStoreFile(
      ObserverContext<RegionCoprocessorEnvironment> context,
      byte[] family,
      List<Pair<Path, Path>> files) {
    report(feed -> feed.changes.loading(served));
  }

  @Override
  public void postBulkLoadHFile(
      ObserverContext<RegionCoprocessorEnvironment> context,
      List<Pair<byte[], String>> staged,
      Map<byte[], List<Path>> loaded) {
    report(feed -> feed.changes.loaded(served));
  }

  private static boolean matters(RegionInfo region) {
    String table = region.getTable().getNameAsString();
    boolean rights = table.equals(Settings.ACL) || table.equals(Settings.LABELS);
    return region.getReplicaId() == RegionInfo.DEFAULT_REPLICA_ID
        && (rights || !region.getTable().isSystemTable());
  }

  private static boolean online(RegionCoprocessorEnvironment env) {
    String name = env.getRegionInfo().getEncodedName();
    return env.getOnlineRegions().getRegion(name) == env.getRegion();
  }

  /** A region that is only warmed up, ahead of a move, closes without having opened. */
  private void close(boolean doubtful) {
    report(
        feed -> {
          if (feed.regions.find(served.region) == served) {
            served.doubtful |= doubtful || !served.closing;
            feed.changes.closed(served);
          }
        });
  }

  private Result reportDelta(Mutation delta, Result result) {
    if (LONE_DELTAS) {
      report(feed -> feed.changes.visible(served, delta));
    }
    return result;
  }

  private void admitWrite() throws RegionTooBusyException {
    if (served != null && served.strict) { // This runs for every row of every table.
      guard(feed -> feed.gate.admitWrite(served));
    }
  }

  /** In a strict table, a call that cannot be checked is refused. */
  private void guard(Step step) throws RegionTooBusyException {
    Publisher feed = publisher;
    try {
      if (feed != null && served != null && served.strict) {
        step.take(feed);
      }
    } catch (RuntimeException | Error error) {
      throw new RegionTooBusyException("Palpatine's strict mode: " + error);
    }
  }

  private void report(Step step) {
    Publisher feed = publisher;
    try {
      if (feed != null && served != null) {
        step.take(feed);
      }
    } catch (Throwable error) {
      served.doubtful = true;
      feed.lostTrack(served.table, error);
    }
  }

  private interface Step {
    void take(Publisher feed) throws RegionTooBusyException;
  }
}
