package palpatine;

import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.hbase.CoprocessorEnvironment;
import org.apache.hadoop.hbase.client.Append;
import org.apache.hadoop.hbase.client.Increment;
import org.apache.hadoop.hbase.client.Mutation;
import org.apache.hadoop.hbase.client.Result;
import org.apache.hadoop.hbase.coprocessor.ObserverContext;
import org.apache.hadoop.hbase.coprocessor.RegionCoprocessor;
import org.apache.hadoop.hbase.coprocessor.RegionCoprocessorEnvironment;
import org.apache.hadoop.hbase.coprocessor.RegionObserver;
import org.apache.hadoop.hbase.coprocessor.RegionServerCoprocessor;
import org.apache.hadoop.hbase.coprocessor.RegionServerCoprocessorEnvironment;
import org.apache.hadoop.hbase.regionserver.MiniBatchOperationInProgress;
import org.apache.hadoop.hbase.regionserver.Store;
import org.apache.hadoop.hbase.regionserver.StoreFile;
import org.apache.hadoop.hbase.regionserver.compactions.CompactionLifeCycleTracker;
import org.apache.hadoop.hbase.regionserver.compactions.CompactionRequest;
import org.apache.hadoop.hbase.util.Pair;
import org.apache.hadoop.hbase.util.VersionInfo;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Reports a region server's edits to Palpatine proxies.
 *
 * <p>Every table operation that changes what a read returns opens or closes regions, so those two
 * hooks cover all DDL and the master needs no coprocessor. No hook throws or waits: an exception
 * here would abort the server.
 */
public final class FeedObserver
    implements RegionCoprocessor, RegionServerCoprocessor, RegionObserver {
  private static final Logger LOG = LoggerFactory.getLogger(FeedObserver.class);
  // Older servers may apply increments and appends outside the batch hooks.
  private static final boolean LONE_DELTAS = VersionInfo.getVersion().matches("2\\.[0-4]\\..*");

  private final Markers markers = new Markers();
  private volatile Publisher publisher;
  private String table;

  @Override
  @SuppressWarnings("rawtypes")
  public void start(CoprocessorEnvironment env) {
    try {
      if (env instanceof RegionCoprocessorEnvironment) {
        RegionCoprocessorEnvironment region = (RegionCoprocessorEnvironment) env;
        table = region.getRegionInfo().getTable().getNameAsString();
        publisher = Publisher.acquire(env.getConfiguration(), region::getServerName);
      } else {
        RegionServerCoprocessorEnvironment server = (RegionServerCoprocessorEnvironment) env;
        publisher = Publisher.acquire(env.getConfiguration(), server::getServerName);
      }
    } catch (Throwable error) {
      LOG.error("Palpatine's feed is off on this server: {}", error.toString());
    }
  }

  @Override
  @SuppressWarnings("rawtypes")
  public void stop(CoprocessorEnvironment env) {
    // A closing region may stop its coprocessors before postClose would reach them.
    reportTable();
    report(Publisher::release);
    publisher = null;
  }

  @Override
  public Optional<RegionObserver> getRegionObserver() {
    return Optional.of(this);
  }

  @Override
  public void postBatchMutate(
      ObserverContext<RegionCoprocessorEnvironment> context,
      MiniBatchOperationInProgress<Mutation> batch) {
    report(feed -> feed.expect(batch, table));
  }

  /** This is the first hook that runs after the edits are visible. */
  @Override
  public void postBatchMutateIndispensably(
      ObserverContext<RegionCoprocessorEnvironment> context,
      MiniBatchOperationInProgress<Mutation> batch,
      boolean success) {
    report(
        feed -> {
          List<Mutation> edits = new ArrayList<>(batch.size());
          for (int i = 0; i < batch.size(); i++) {
            edits.add(batch.getOperation(i));
            if (batch.getOperationsFromCoprocessors(i) != null) {
              Collections.addAll(edits, batch.getOperationsFromCoprocessors(i));
            }
          }
          edits.forEach(markers::note);
          feed.rows(table, edits, success);
          feed.arrived(batch);
        });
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
  public void postBulkLoadHFile(
      ObserverContext<RegionCoprocessorEnvironment> context,
      List<Pair<byte[], String>> staged,
      Map<byte[], List<Path>> loaded) {
    reportTable();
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
          if (markers.compactionMatters(store.getColumnFamilyName(), request.isAllFiles())) {
            List<StoreFile> old = new ArrayList<>(request.getFiles());
            feed.tableWhen(table, () -> Collections.disjoint(store.getStorefiles(), old));
          }
        });
  }

  @Override
  public void postOpen(ObserverContext<RegionCoprocessorEnvironment> context) {
    reportTable();
  }

  @Override
  public void postClose(ObserverContext<RegionCoprocessorEnvironment> context, boolean aborted) {
    reportTable();
  }

  private Result reportDelta(Mutation delta, Result result) {
    if (LONE_DELTAS) {
      report(feed -> feed.rows(table, Collections.singletonList(delta), true));
    }
    return result;
  }

  private void reportTable() {
    if (table != null) {
      report(feed -> feed.table(table));
    }
  }

  private void report(Report report) {
    Publisher feed = publisher;
    try {
      if (feed != null) {
        report.to(feed);
      }
    } catch (Throwable error) {
      feed.lostTrack(error);
    }
  }

  private interface Report {
    void to(Publisher feed) throws Exception;
  }
}
