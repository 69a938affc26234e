import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.util.Arrays;
import java.util.Collections;
import java.util.concurrent.Callable;
import java.util.stream.Collectors;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.hbase.*;
import org.apache.hadoop.hbase.client.*;
import org.apache.hadoop.hbase.io.hfile.HFile;
import org.apache.hadoop.hbase.io.hfile.HFileContextBuilder;
import org.apache.hadoop.hbase.replication.ReplicationPeerConfig;
import org.apache.hadoop.hbase.tool.BulkLoadHFiles;
import org.apache.hadoop.hbase.util.Bytes;
import org.apache.hadoop.hbase.zookeeper.ZKUtil;
import org.apache.hadoop.hbase.zookeeper.ZKWatcher;

/** Does what Thrift cannot. It answers each line of its input with one that starts "=" or "!". */
public class Operator {
  static final byte[] F = {'f'}, V = {'v'};
  static Connection connection;
  static Admin admin;

  public static void main(String[] args) throws Exception {
    connection = ConnectionFactory.createConnection(HBaseConfiguration.create());
    admin = connection.getAdmin();
    BufferedReader lines = new BufferedReader(new InputStreamReader(System.in));
    for (String line; (line = lines.readLine()) != null; ) {
      try {
        System.out.println("\n=" + act(line.split(" ")));
      } catch (Exception error) {
        System.out.println("\n!" + error.toString().replace('\n', ' '));
      }
    }
    System.exit(0);
  }

  static Object act(String[] words) throws Exception {
    switch (words[0]) {
      case "servers":
        return admin.getRegionServers().stream().map(s -> "" + s.getPort()).collect(Collectors.joining(" "));
      case "stop-balancing":
        return admin.balancerSwitch(false, true);
      case "stop":
        admin.stopRegionServer(server(words[1]).getAddress().toString());
        return "";
      case "expire": // As HBase's own scripts do when a process ends. With no port, every one has.
        try (ZKWatcher zooKeeper = new ZKWatcher(connection.getConfiguration(), "operator", null)) {
          String servers = zooKeeper.getZNodePaths().rsZNode;
          for (String name : ZKUtil.listChildrenNoWatch(zooKeeper, servers)) {
            if (words.length == 1 || name.contains("," + words[1] + ",")) {
              ZKUtil.deleteNodeFailSilent(zooKeeper, servers + "/" + name);
            }
          }
          if (words.length == 1) {
            ZKUtil.deleteNodeFailSilent(zooKeeper, zooKeeper.getZNodePaths().masterAddressZNode);
          }
        }
        return "";
      default:
        return act(words[0], TableName.valueOf(words[1]), Arrays.copyOfRange(words, 2, words.length));
    }
  }

  static Object act(String action, TableName name, String[] words) throws Exception {
    switch (action) {
      case "create": // Each word is a split, or an attribute as key=value.
        TableDescriptorBuilder table = TableDescriptorBuilder.newBuilder(name);
        table.setColumnFamily(ColumnFamilyDescriptorBuilder.newBuilder(F).setScope(1).build());
        Arrays.stream(words).filter(w -> w.contains("=")).forEach(w -> table.setValue(w.split("=")[0], w.split("=")[1]));
        byte[][] splits = Arrays.stream(words).filter(w -> !w.contains("=")).map(Bytes::toBytes).toArray(byte[][]::new);
        if (splits.length == 0) {
          admin.createTable(table.build());
        } else {
          admin.createTable(table.build(), splits);
        }
        return "";
      case "regions": // Those that are open, as start@port, with a star after a secondary replica.
        StringBuilder found = new StringBuilder();
        for (ServerName server : admin.getRegionServers()) {
          for (RegionInfo region : admin.getRegions(server)) {
            if (region.getTable().equals(name)) {
              found.append(Bytes.toString(region.getStartKey()) + "@" + server.getPort());
              found.append(region.getReplicaId() == 0 ? " " : "* ");
            }
          }
        }
        return found;
      case "move":
        return retry(() -> {
          admin.move(region(name, words[0]).getEncodedNameAsBytes(), server(words[1]));
          return check(locate(name, words[0]).getServerName().equals(server(words[1])));
        });
      case "move-replica": // the second of the table's first region, to wherever the master likes
        admin.move(RegionReplicaUtil.getRegionInfoForReplica(region(name, "!"), 1).getEncodedNameAsBytes());
        return "";
      case "split": // HBase refuses until the compaction that follows an earlier split or merge.
        return retry(() -> {
          if (!Bytes.toString(region(name, words[0]).getStartKey()).equals(words[0])) {
            admin.splitRegionAsync(region(name, words[0]).getRegionName(), Bytes.toBytes(words[0])).get();
          }
          return "";
        });
      case "merge": // the regions of two rows
        return retry(() -> {
          byte[][] both = {region(name, words[0]).getRegionName(), region(name, words[1]).getRegionName()};
          admin.runCatalogJanitor();
          return Arrays.equals(both[0], both[1]) ? "" : admin.mergeRegionsAsync(both, false).get();
        });
      case "flush":
        admin.flush(name);
        return "";
      case "compact":
        admin.flush(name);
        admin.majorCompact(name);
        return retry(() -> {
          Thread.sleep(500);
          return check(admin.getCompactionState(name) == CompactionState.NONE);
        });
      case "load": // a row, with a number as its value
        return load(name, Bytes.toBytes(words[0]), Bytes.toBytes(Long.parseLong(words[1])));
      case "replicate": // to the cluster of this key
        admin.addReplicationPeer("peer", ReplicationPeerConfig.newBuilder().setClusterKey(words[0])
            .setReplicateAllUserTables(false).setTableCFsMap(Collections.singletonMap(name, null)).build());
        return "";
      case "snapshot":
        admin.snapshot("of-" + name, name);
        return "";
      case "restore":
        admin.disableTable(name);
        admin.restoreSnapshot("of-" + name, false);
        admin.enableTable(name);
        return "";
      case "set-ttl":
        admin.modifyColumnFamily(name, ColumnFamilyDescriptorBuilder.newBuilder(F).setTimeToLive(Integer.parseInt(words[0])).build());
        return "";
      default:
        throw new IllegalArgumentException(action);
    }
  }

  static Object load(TableName name, byte[] row, byte[] value) throws Exception {
    Configuration conf = connection.getConfiguration();
    Path folder = new Path("file://" + conf.get("hbase.tmp.dir"), "load-" + System.nanoTime());
    try (HFile.Writer file = HFile.getWriterFactoryNoCache(conf).withFileContext(new HFileContextBuilder().build())
        .withPath(folder.getFileSystem(conf), new Path(folder, "f/file")).create()) {
      file.append(new KeyValue(row, F, V, System.currentTimeMillis(), value));
    }
    return check(!BulkLoadHFiles.create(conf).bulkLoad(name, folder).isEmpty());
  }

  static RegionInfo region(TableName name, String row) throws Exception {
    return locate(name, row).getRegion();
  }

  static HRegionLocation locate(TableName name, String row) throws Exception {
    return connection.getRegionLocator(name).getRegionLocation(Bytes.toBytes(row), true);
  }

  static ServerName server(String port) throws Exception {
    return admin.getRegionServers().stream().filter(s -> port.equals("" + s.getPort())).findAny().get();
  }

  static String check(boolean done) {
    if (!done) {
      throw new IllegalStateException("HBase did not do it");
    }
    return "";
  }

  static Object retry(Callable<Object> action) throws Exception {
    for (long deadline = System.nanoTime() + 90_000_000_000L; ; Thread.sleep(400)) {
      try {
        return action.call();
      } catch (Exception error) {
        if (System.nanoTime() > deadline) {
          throw error;
        }
      }
    }
  }
}
