package palpatine;

import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.LongSummaryStatistics;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.BooleanSupplier;
import org.apache.hadoop.hbase.RegionTooBusyException;
import org.apache.hadoop.hbase.client.Delete;
import org.apache.hadoop.hbase.client.Mutation;
import org.apache.hadoop.hbase.regionserver.MiniBatchOperationInProgress;

/** Follows each change to a region until it is visible, and then reports it. */
final class Changes {
  // Another coprocessor's exception can skip a batch's last hook, once its edits are visible. So a
  // batch that lingers is reported at each patrol, and at last as one that may yet become visible.
  private static final int BATCH_PATROLS = 20;
  private static final long COMPACTION_MILLIS = 600_000;

  private final List<Outbox> outboxes;
  private final Facts facts;
  private final Regions regions;
  private final Leases leases;
  private final Gate gate;
  private final Map<Object, Batch> batches = new ConcurrentHashMap<>();
  private final Set<Compaction> compactions = ConcurrentHashMap.newKeySet();
  private List<Served> closed = new ArrayList<>();

  Changes(List<Outbox> outboxes, Link.Source source, Gate gate) {
    this.outboxes = outboxes;
    this.facts = source.facts;
    this.regions = source.regions;
    this.leases = source.leases;
    this.gate = gate;
  }

  /** Before a batch is applied to a strict region. */
  void hold(Served served, MiniBatchOperationInProgress<Mutation> edits)
      throws RegionTooBusyException {
    Batch batch = new Batch(served);
    batches.put(edits, batch);
    List<byte[]> rows = Edits.rows(Edits.of(edits));
    try {
      batch.hold = gate.hold(served, rows);
      batch.held = rows.size();
    } catch (RegionTooBusyException refusal) {
      batch.refused = true;
      throw refusal;
    }
  }

  /** Once it is applied, and before it is visible. */
  void applied(Served served, MiniBatchOperationInProgress<Mutation> progress) {
    Batch batch = batches.computeIfAbsent(progress, key -> new Batch(served));
    List<Mutation> edits = Edits.of(progress);
    List<byte[]> rows = describe(served, edits);
    if (served.strict && rows.size() > batch.held) { // A later coprocessor has added some.
      long first = batch.hold;
      batch.hold = gate.insist(served, rows);
      leases.release(first);
    }
    batch.rows = rows;
  }

  /** Once it is visible, or has failed and may become visible later. */
  void ended(Served served, MiniBatchOperationInProgress<Mutation> progress, boolean success) {
    Batch batch = batches.remove(progress);
    try {
      if (batch != null && batch.rows != null) {
        report(served, batch.rows, success);
      } else if (batch == null || !batch.refused) {
        report(served, describe(served, Edits.of(progress)), success);
      }
    } finally {
      release(batch);
    }
  }

  void visible(Served served, Mutation edit) {
    report(served, describe(served, Collections.singletonList(edit)), true);
  }

  /** Before a bulk load's files are taken in. It comes once for each family. */
  void loading(Served served) {
    if (!served.loads.containsKey(Thread.currentThread())) {
      served.markers.unseen();
      long hold = served.strict ? gate.insist(served, Collections.emptyList()) : 0;
      served.loads.put(Thread.currentThread(), hold);
    }
  }

  void loaded(Served served) {
    try {
      regions.changed(served);
    } finally {
      Long hold = served.loads.remove(Thread.currentThread());
      leases.release(hold == null ? 0 : hold);
    }
  }

  void compacting(Served served, BooleanSupplier visible, BooleanSupplier matters) {
    compactions.add(new Compaction(served, visible, matters));
  }

  /** Reports what is left of a region that can change no more, and hands it over. */
  void closed(Served served) {
    try {
      batches.forEach(
          (key, batch) -> {
            if (batch.served == served && batches.remove(key) != null) {
              served.doubtful = true;
              release(batch);
            }
          });
      for (Compaction compaction : compactions) {
        if (compaction.served == served) {
          served.doubtful |= compaction.matters.getAsBoolean();
          conclude(compaction);
        }
      }
      served.doubtful |= !served.loads.isEmpty();
    } finally {
      regions.closed(served);
      served.loads.values().forEach(leases::release);
    }
    if (served.strict) {
      gate.closed();
    }
  }

  void patrol() {
    batches.forEach(
        (key, batch) -> {
          if (batch.rows != null && ++batch.patrols > 1) {
            report(batch.served, batch.rows, batch.patrols < BATCH_PATROLS);
            if (batch.patrols >= BATCH_PATROLS) {
              release(batches.remove(key));
            }
          }
        });
    for (Compaction compaction : compactions) {
      if (Facts.now() > compaction.deadline || compaction.visible.getAsBoolean()) {
        conclude(compaction);
      }
    }
    // A region whose coprocessors have been replaced may close with no hook.
    for (Served served : closed) {
      if (regions.find(served.region) == served) {
        served.doubtful = true;
        regions.closed(served);
      }
    }
    closed = regions.all();
    closed.removeIf(served -> !served.region.isClosed());
  }

  private void conclude(Compaction compaction) {
    if (compaction.matters.getAsBoolean()) {
      regions.changed(compaction.served);
    }
    compactions.remove(compaction);
  }

  private void release(Batch batch) {
    if (batch != null && batch.hold != 0) {
      leases.release(batch.hold);
    }
  }

  /** Notes what the edits mean for later reads, and returns their rows. */
  private List<byte[]> describe(Served served, List<Mutation> edits) {
    long now = System.currentTimeMillis();
    for (Mutation edit : edits) {
      served.markers.note(edit, now);
      long ttl = Edits.ttl(edit);
      if (ttl != Edits.FOREVER) {
        facts.cellTtl(served.table, ttl);
      }
    }
    LongSummaryStatistics lapses = new LongSummaryStatistics();
    for (Mutation edit : edits) {
      if (edit instanceof Delete && Edits.ttl(edit) != Edits.FOREVER) {
        lapses.combine(Edits.expiries(edit, now));
      }
    }
    if (lapses.getCount() > 0) {
      add(served, Records.lapse(served.table, lapses.getMin(), lapses.getMax()));
    }
    return Edits.rows(edits);
  }

  private void report(Served served, List<byte[]> rows, boolean settled) {
    if (!rows.isEmpty()) {
      add(served, Records.rows(served.table, rows, settled));
    }
  }

  private void add(Served served, byte[] record) {
    for (Outbox outbox : outboxes) {
      outbox.add(served.table, record);
    }
  }

  private static final class Batch {
    final Served served;
    volatile List<byte[]> rows;
    volatile long hold;
    int held;
    boolean refused;
    int patrols;

    Batch(Served served) {
      this.served = served;
    }
  }

  private static final class Compaction {
    final Served served;
    final BooleanSupplier visible;
    final BooleanSupplier matters;
    final long deadline = Facts.now() + COMPACTION_MILLIS;

    Compaction(Served served, BooleanSupplier visible, BooleanSupplier matters) {
      this.served = served;
      this.visible = visible;
      this.matters = matters;
    }
  }
}
