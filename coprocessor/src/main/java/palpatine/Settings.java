package palpatine;

import java.io.IOException;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Paths;
import java.util.ArrayList;
import java.util.List;
import org.apache.hadoop.conf.Configuration;

/** The coprocessor's properties in hbase-site.xml. */
final class Settings {
  private static final String PREFIX = "palpatine.feed.";
  private static final int MAX_QUEUE_BYTES = 8 << 20;

  final int queueBytes;
  private final Configuration conf;

  Settings(Configuration conf) throws IOException {
    this.conf = conf;
    queueBytes = Math.min(conf.getInt(PREFIX + "queue.bytes", 4 << 20), MAX_QUEUE_BYTES);
    // Heartbeats promise that every region is watched.
    String observer = FeedObserver.class.getName();
    if (!conf.getTrimmedStringCollection("hbase.coprocessor.region.classes").contains(observer)) {
      throw new IOException("hbase.coprocessor.region.classes must name " + observer);
    }
  }

  List<Channel> channels() throws IOException {
    byte[] secret = secret("secret").getBytes(StandardCharsets.UTF_8);
    if (secret.length == 0) {
      throw new IOException(PREFIX + "secret or " + PREFIX + "secret.file must be set");
    }
    List<Channel> channels = new ArrayList<>();
    for (String proxy : conf.getTrimmedStrings(PREFIX + "proxies")) {
      int colon = proxy.lastIndexOf(':');
      if (!proxy.matches(".+:\\d{1,5}")) {
        throw new IOException(PREFIX + "proxies: " + proxy + " is not host:port");
      }
      int port = Integer.parseInt(proxy.substring(colon + 1));
      channels.add(new DirectChannel(proxy.substring(0, colon), port, secret));
    }
    if (channels.isEmpty()) {
      throw new IOException(PREFIX + "proxies must be set");
    }
    return channels;
  }

  /** Reads a property, a Hadoop credential of that name, or the file that `name.file` gives. */
  private String secret(String name) throws IOException {
    String file = conf.getTrimmed(PREFIX + name + ".file", "");
    if (!file.isEmpty()) {
      String text = new String(Files.readAllBytes(Paths.get(file)), StandardCharsets.UTF_8);
      return text.replaceFirst("^\\uFEFF", "").trim();
    }
    char[] value = conf.getPassword(PREFIX + name);
    return value == null ? "" : new String(value).trim();
  }
}
