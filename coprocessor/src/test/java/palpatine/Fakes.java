package palpatine;

import java.lang.reflect.Proxy;
import java.util.HashMap;
import java.util.Map;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hbase.ServerName;
import org.apache.hadoop.hbase.TableName;
import org.apache.hadoop.hbase.client.RegionInfoBuilder;
import org.apache.hadoop.hbase.client.TableDescriptorBuilder;
import org.apache.hadoop.hbase.coprocessor.RegionCoprocessorEnvironment;
import org.apache.hadoop.hbase.regionserver.OnlineRegions;
import org.apache.hadoop.hbase.regionserver.Region;

/** Stand-ins for the parts of a region server. A method with no answer of its own returns null. */
final class Fakes {
  private Fakes() {}

  /** A region that knows its table, and nothing else. */
  static Region region(boolean strict) {
    TableName name = TableName.valueOf("t");
    Map<String, Object> answers = new HashMap<>();
    answers.put("getRegionInfo", RegionInfoBuilder.newBuilder(name).build());
    answers.put(
        "getTableDescriptor",
        TableDescriptorBuilder.newBuilder(name).setValue(Served.STRICT, "" + strict).build());
    return fake(Region.class, answers);
  }

  /** The method that is `broken` fails as it would if this release of HBase lacked it. */
  static RegionCoprocessorEnvironment environment(
      Configuration conf, boolean strict, String broken) {
    Map<String, Object> answers = new HashMap<>();
    answers.put("getConfiguration", conf);
    answers.put("getRegion", region(strict));
    answers.put("getRegionInfo", region(strict).getRegionInfo());
    answers.put("getServerName", ServerName.valueOf("host,1,2"));
    answers.put("getOnlineRegions", fake(OnlineRegions.class, new HashMap<>()));
    answers.put(broken, new NoSuchMethodError(broken));
    return fake(RegionCoprocessorEnvironment.class, answers);
  }

  private static <T> T fake(Class<T> type, Map<String, Object> answers) {
    return type.cast(
        Proxy.newProxyInstance(
            type.getClassLoader(),
            new Class<?>[] {type},
            (self, method, arguments) -> {
              Object answer = answers.get(method.getName());
              if (answer instanceof Error) {
                throw (Error) answer;
              }
              return answer;
            }));
  }
}
