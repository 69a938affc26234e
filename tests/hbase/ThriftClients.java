import java.nio.ByteBuffer;
import java.nio.charset.StandardCharsets;
import java.util.List;
import java.util.Map;
import org.apache.hadoop.hbase.thrift.generated.Hbase;
import org.apache.hadoop.hbase.thrift.generated.Mutation;
import org.apache.hadoop.hbase.thrift2.generated.TColumnValue;
import org.apache.hadoop.hbase.thrift2.generated.TGet;
import org.apache.hadoop.hbase.thrift2.generated.THBaseService;
import org.apache.hadoop.hbase.thrift2.generated.TPut;
import org.apache.thrift.protocol.TBinaryProtocol;
import org.apache.thrift.protocol.TCompactProtocol;
import org.apache.thrift.protocol.TProtocol;
import org.apache.thrift.transport.THttpClient;
import org.apache.thrift.transport.TSocket;
import org.apache.thrift.transport.TTransport;
import org.apache.thrift.transport.layered.TFramedTransport;

/** HBase's generated clients, which check sequence ids. Arguments: table, Thrift1 port, Thrift2 port. */
public class ThriftClients {
  public static void main(String[] args) throws Exception {
    ByteBuffer table = bytes(args[0]);
    ByteBuffer row = bytes("r");
    int reads = 0;
    for (String transport : List.of("unframed", "framed", "http")) {
      for (String protocol : List.of("binary", "old", "compact")) {
        var one = new Hbase.Client(open(args[1], transport, protocol));
        var two = new THBaseService.Client(open(args[2], transport, protocol));
        String value = transport + protocol;
        one.mutateRow(table, row, List.of(new Mutation(false, bytes("f:1"), bytes(value), true)), Map.of());
        two.put(table, new TPut(row, List.of(new TColumnValue(bytes("f"), bytes("2"), bytes(value)))));
        for (int i = 0; i < 150; i++, reads += 2) {
          expect(value, one.getRow(table, row, Map.of()).get(0).columns.get(bytes("f:1")).getValue());
          expect(value, two.get(table, new TGet(row)).columnValues.get(1).getValue());
        }
      }
    }
    System.out.println(reads + " reads");
  }

  static TProtocol open(String port, String transport, String protocol) throws Exception {
    TTransport channel = new TSocket("127.0.0.1", Integer.parseInt(port));
    if (transport.equals("framed")) {
      channel = new TFramedTransport(channel);
    } else if (transport.equals("http")) {
      channel = new THttpClient("http://127.0.0.1:" + port);
    }
    channel.open();
    return protocol.equals("compact")
        ? new TCompactProtocol(channel)
        : new TBinaryProtocol(channel, true, protocol.equals("binary"));
  }

  static ByteBuffer bytes(String text) {
    return ByteBuffer.wrap(text.getBytes(StandardCharsets.UTF_8));
  }

  static void expect(String wanted, byte[] found) {
    if (!bytes(wanted).equals(ByteBuffer.wrap(found))) {
      throw new AssertionError("wanted " + wanted);
    }
  }
}
