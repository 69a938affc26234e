import java.util.List;
import org.apache.hadoop.hbase.HBaseConfiguration;
import org.apache.hadoop.hbase.TableName;
import org.apache.hadoop.hbase.client.*;

/** Takes a table's regions off their servers, says so, and puts them back when its input ends. */
public class Unassign {
  public static void main(String[] args) throws Exception {
    try (Connection connection = ConnectionFactory.createConnection(HBaseConfiguration.create())) {
      Admin admin = connection.getAdmin();
      List<RegionInfo> regions = admin.getRegions(TableName.valueOf(args[0]));
      for (RegionInfo region : regions) {
        admin.unassign(region.getRegionName());
      }
      System.out.println("\nunassigned");
      System.in.readAllBytes();
      for (RegionInfo region : regions) {
        admin.assign(region.getRegionName());
      }
    }
    System.exit(0);
  }
}
