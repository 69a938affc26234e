package palpatine;

import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.Map;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.hbase.client.Append;
import org.apache.hadoop.hbase.client.Increment;
import org.apache.hadoop.hbase.client.Mutation;
import org.apache.hadoop.hbase.client.Result;
import org.apache.hadoop.hbase.coprocessor.ObserverContext;
import org.apache.hadoop.hbase.coprocessor.RegionCoprocessorEnvironment;
import org.apache.hadoop.hbase.coprocessor.RegionObserver;
import org.apache.hadoop.hbase.regionserver.FlushLifeCycleTracker;
import org.apache.hadoop.hbase.regionserver.MiniBatchOperationInProgress;
import org.apache.hadoop.hbase.regionserver.Store;
import org.apache.hadoop.hbase.regionserver.StoreFile;
import org.apache.hadoop.hbase.regionserver.compactions.CompactionLifeCycleTracker;
import org.apache.hadoop.hbase.regionserver.compactions.CompactionRequest;
import org.apache.hadoop.hbase.util.Pair;

/**
 * Reports one region's changes to Palpatine proxies.
 *
 * <p>Every table operation that changes what a read returns opens or closes regions, so those two
 * hooks cover all DDL and the master needs no coprocessor. No hook throws, since that could abort
 * the server.
 */
class Hooks implements RegionObserver {
  final Publisher feed;
  final Served served;

  Hooks(Publisher feed, Served served) {
    this.feed = feed;
    this.served = served;
  }

  @Override
  public void postOpen(ObserverContext<RegionCoprocessorEnvironment> context) {
    report(
        () -> {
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
        () -> {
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
    report(
        () -> {
          // A flush drops surplus versions as a minor compaction does, once its file is in use.
          feed.changes.compacting(
              served,
              () -> store.getMaxSequenceId().orElse(-1) >= result.getMaxSequenceId(),
              () -> served.markers.compactionMatters(false, Long.MIN_VALUE));
          served.contents.flushed(store, result, served.closing);
        });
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
        () -> {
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
  public void postBatchMutate(
      ObserverContext<RegionCoprocessorEnvironment> context,
      MiniBatchOperationInProgress<Mutation> batch) {
    report(() -> feed.changes.applied(served, batch));
  }

  /** This is the first hook that runs after the edits are visible. */
  @Override
  public void postBatchMutateIndispensably(
      ObserverContext<RegionCoprocessorEnvironment> context,
      MiniBatchOperationInProgress<Mutation> batch,
      boolean success) {
    report(() -> feed.changes.ended(served, batch, success));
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
  public void preCommitStoreFile(
      ObserverContext<RegionCoprocessorEnvironment> context,
      byte[] family,
      List<Pair<Path, Path>> files) {
    report(() -> feed.changes.loading(served));
  }

  @Override
  public void postBulkLoadHFile(
      ObserverContext<RegionCoprocessorEnvironment> context,
      List<Pair<byte[], String>> staged,
      Map<byte[], List<Path>> loaded) {
    report(() -> feed.changes.loaded(served));
  }

  /** A region that is only warmed up, ahead of a move, closes without having opened. */
  void close(boolean doubtful) {
    report(
        () -> {
          if (feed.regions.find(served.region) == served) {
            served.doubtful |= doubtful || !served.closing;
            feed.changes.closed(served);
          }
        });
  }

  private Result reportDelta(Mutation delta, Result result) {
    if (!Release.BATCHES_EVERY_WRITE) {
      report(() -> feed.changes.visible(served, delta));
    }
    return result;
  }

  private void report(Runnable step) {
    try {
      step.run();
    } catch (Throwable error) {
      served.doubtful = true;
      feed.lostTrack(served.table, error);
    }
  }
}
