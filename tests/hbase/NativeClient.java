import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.util.List;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.hbase.HBaseConfiguration;
import org.apache.hadoop.hbase.KeyValue;
import org.apache.hadoop.hbase.TableName;
import org.apache.hadoop.hbase.client.*;
import org.apache.hadoop.hbase.io.hfile.HFile;
import org.apache.hadoop.hbase.io.hfile.HFileContextBuilder;
import org.apache.hadoop.hbase.protobuf.ReplicationProtbufUtil;
import org.apache.hadoop.hbase.replication.regionserver.ReplicationSink;
import org.apache.hadoop.hbase.tool.BulkLoadHFiles;
import org.apache.hadoop.hbase.wal.WAL;
import org.apache.hadoop.hbase.wal.WALEdit;
import org.apache.hadoop.hbase.wal.WALKeyImpl;

/** Changes f:v of row r without Thrift. It reads "action table" lines, and answers each with "done". */
public class NativeClient {
  static final byte[] R = {'r'}, F = {'f'}, V = {'v'}, NEW = {'n', 'e', 'w'};

  public static void main(String[] args) throws Exception {
    Connection connection = ConnectionFactory.createConnection(HBaseConfiguration.create());
    var lines = new BufferedReader(new InputStreamReader(System.in));
    for (String line; (line = lines.readLine()) != null; System.out.println("done")) {
      act(connection, line.split(" ")[0], TableName.valueOf(line.split(" ")[1]));
    }
    System.exit(0);
  }

  static void act(Connection connection, String action, TableName name) throws Exception {
    Configuration conf = connection.getConfiguration();
    Table table = connection.getTable(name);
    Admin admin = connection.getAdmin();
    Put put = new Put(R).addColumn(F, V, NEW);
    KeyValue cell = new KeyValue(R, F, V, System.currentTimeMillis(), NEW);
    switch (action) {
      case "put" -> table.put(put);
      case "expiring" -> table.put(put.setTTL(12_000));
      case "bad-ttl" -> {
        try (var once = connection.getTableBuilder(name, null).setOperationTimeout(1000).build()) {
          once.put(put.setAttribute("_ttl", new byte[2]));
        } catch (java.io.IOException expected) {
          return;
        }
        throw new IllegalStateException("the put succeeded");
      }
      case "mask" -> {
        table.delete(new Delete(R));
        admin.flush(name);
        table.put(new Put(R).addColumn(F, V, 1, NEW));
      }
      case "compact" -> admin.majorCompact(name);
      case "delete" -> table.delete(new Delete(R));
      case "increment" -> table.increment(new Increment(R).addColumn(F, V, 1));
      case "append" -> table.append(new Append(R).addColumn(F, V, NEW));
      case "check-and-mutate" -> table.checkAndMutate(CheckAndMutate.newBuilder(R).ifNotExists(F, R).build(put));
      case "mutate-row" -> table.mutateRow(RowMutations.of(List.of(put)));
      case "replicate" -> {
        var entry = new WAL.Entry(new WALKeyImpl(R, name, 1), new WALEdit().add(cell));
        var call = ReplicationProtbufUtil.buildReplicateWALEntryRequest(new WAL.Entry[] {entry});
        new ReplicationSink(conf, null).replicateEntries(call.getFirst().getEntryList(), call.getSecond(), "", "", "");
      }
      case "bulk-load" -> {
        Path folder = new Path("file://" + conf.get("hbase.tmp.dir"), "load-" + name);
        var factory = HFile.getWriterFactoryNoCache(conf).withFileContext(new HFileContextBuilder().build());
        try (var file = factory.withPath(folder.getFileSystem(conf), new Path(folder, "f/file")).create()) {
          file.append(cell);
        }
        BulkLoadHFiles.create(conf).bulkLoad(name, folder);
      }
      case "disable" -> admin.disableTable(name);
      case "truncate" -> {
        admin.disableTable(name);
        admin.truncateTable(name, false);
      }
      case "drop-family" -> admin.deleteColumnFamily(name, F);
      case "snapshot" -> admin.snapshot("of-" + name, name);
      case "restore" -> {
        admin.disableTable(name);
        admin.restoreSnapshot("of-" + name, false);
        admin.enableTable(name);
      }
      default -> throw new IllegalArgumentException(action);
    }
  }
}
