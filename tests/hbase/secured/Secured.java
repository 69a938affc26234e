import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.nio.ByteBuffer;
import java.security.PrivilegedExceptionAction;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import javax.security.sasl.Sasl;
import org.apache.hadoop.hbase.HBaseConfiguration;
import org.apache.hadoop.hbase.TableName;
import org.apache.hadoop.hbase.client.Connection;
import org.apache.hadoop.hbase.client.ConnectionFactory;
import org.apache.hadoop.hbase.client.Put;
import org.apache.hadoop.hbase.security.access.AccessControlClient;
import org.apache.hadoop.hbase.security.access.Permission;
import org.apache.hadoop.hbase.security.visibility.CellVisibility;
import org.apache.hadoop.hbase.security.visibility.VisibilityClient;
import org.apache.hadoop.hbase.thrift.generated.Hbase;
import org.apache.hadoop.hbase.thrift.generated.Mutation;
import org.apache.hadoop.hbase.util.Bytes;
import org.apache.hadoop.security.UserGroupInformation;
import org.apache.thrift.protocol.TBinaryProtocol;
import org.apache.thrift.transport.TSaslClientTransport;
import org.apache.thrift.transport.TSocket;
import org.ietf.jgss.GSSCredential;
import org.ietf.jgss.GSSManager;

/** Takes a command a line, and answers each with a line that starts "> ". Argument: admin's keytab. */
public class Secured {
  public static void main(String[] args) throws Exception {
    var settings = HBaseConfiguration.create();
    UserGroupInformation.setConfiguration(settings);
    UserGroupInformation.loginUserFromKeytab("admin", args[0]);
    var lines = new BufferedReader(new InputStreamReader(System.in));
    try (Connection hbase = ConnectionFactory.createConnection(settings)) {
      for (String line; (line = lines.readLine()) != null; ) {
        try {
          System.out.println("> " + run(hbase, line.split(" ")));
        } catch (Throwable error) {
          System.out.println("> failed: " + (error + " " + error.getCause()).replace('\n', ' '));
        }
      }
    }
  }

  static String run(Connection hbase, String[] words) throws Throwable {
    String[] label = {"secret"};
    switch (words[0]) {
      case "grant": // user, actions, table, and perhaps a qualifier of family f
        var actions = new Permission(Bytes.toBytes(words[2])).getActions();
        byte[] qualifier = words.length > 4 ? Bytes.toBytes(words[4]) : null;
        byte[] family = qualifier == null ? null : Bytes.toBytes("f");
        AccessControlClient.grant(hbase, TableName.valueOf(words[3]), words[1], family, qualifier, actions);
        return "done";
      case "revoke": // user, table
        AccessControlClient.revoke(hbase, TableName.valueOf(words[2]), words[1], null, null, Permission.Action.values());
        return "done";
      case "clear": // user
        VisibilityClient.addLabels(hbase, label);
        VisibilityClient.setAuths(hbase, label, words[1]);
        return "done";
      case "unclear": // user
        VisibilityClient.clearAuths(hbase, label, words[1]);
        return "done";
      case "label": // table, row
        Put put = new Put(Bytes.toBytes(words[2]));
        put.addColumn(Bytes.toBytes("f"), Bytes.toBytes("secret"), Bytes.toBytes("hidden"));
        hbase.getTable(TableName.valueOf(words[1])).put(put.setCellVisibility(new CellVisibility(label[0])));
        return "done";
      default: // "thrift", user, keytab, port, qop, table
        return UserGroupInformation.loginUserFromKeytabAndReturnUGI(words[1], words[2])
            .doAs((PrivilegedExceptionAction<String>) () -> thrift(words[3], words[4], words[5]));
    }
  }

  /** Reads r1 thrice, and then writes a large row and reads it back. Given credentials, Java delegates. */
  static String thrift(String port, String qop, String name) throws Exception {
    Map options = new HashMap(Map.of(Sasl.QOP, qop, Sasl.SERVER_AUTH, "true"));
    options.put(Sasl.CREDENTIALS, GSSManager.getInstance().createCredential(GSSCredential.INITIATE_ONLY));
    var socket = new TSocket("127.0.0.1", Integer.parseInt(port));
    try (var transport = new TSaslClientTransport("GSSAPI", null, "palpatine", "localhost", options, null, socket)) {
      transport.open();
      var client = new Hbase.Client(new TBinaryProtocol(transport));
      ByteBuffer table = bytes(name);
      String read = "";
      for (int i = 0; i < 3; i++) {
        read += client.getRow(table, bytes("r1"), Map.of()).get(0).columns.size() + " ";
      }
      var change = new Mutation(false, bytes("f:big"), ByteBuffer.allocate(1_000_000), true);
      client.mutateRow(table, bytes("z"), List.of(change), Map.of());
      return read + client.get(table, bytes("z"), bytes("f:big"), Map.of()).get(0).getValue().length;
    }
  }

  static ByteBuffer bytes(String text) {
    return ByteBuffer.wrap(Bytes.toBytes(text));
  }
}
