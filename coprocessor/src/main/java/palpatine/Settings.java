package palpatine;

import java.io.ByteArrayInputStream;
import java.io.IOException;
import java.io.InputStream;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.Paths;
import java.security.GeneralSecurityException;
import java.security.KeyStore;
import java.security.cert.Certificate;
import java.security.cert.CertificateFactory;
import java.util.ArrayList;
import java.util.Collection;
import java.util.List;
import javax.net.ssl.SSLContext;
import javax.net.ssl.SSLSocketFactory;
import javax.net.ssl.TrustManagerFactory;
import org.apache.hadoop.conf.Configuration;

/** The coprocessor's properties in hbase-site.xml. */
final class Settings {
  static final String ACL = "hbase:acl";
  static final String LABELS = "hbase:labels";
  private static final String CLASSES = "hbase.coprocessor.region.classes";
  private static final String PREFIX = "palpatine.feed.";
  private static final int MAX_QUEUE_BYTES = 8 << 20;
  private static final int MAX_FILE_BYTES = 4 << 20;
  private static final int MIN_LEASE_MILLIS = 1000;
  private static final int MAX_LEASE_MILLIS = 30_000;

  final int queueBytes;
  // The pause after each message, in which a busy server's edits gather into the next.
  final int gatherMillis;
  final int leaseMillis;
  // The longest lease that another server may have granted.
  final int othersLeaseMillis;
  // How many of the server's handlers strict tables may keep waiting.
  final int waiters;
  // The system tables that hold this cluster's rights and labels.
  final List<String> guards = new ArrayList<>();
  private final Configuration conf;

  /** For a server whose properties are wrong. It is safe beside servers with any lease. */
  Settings() {
    conf = new Configuration(false);
    queueBytes = gatherMillis = 0;
    leaseMillis = MIN_LEASE_MILLIS;
    othersLeaseMillis = MAX_LEASE_MILLIS;
    waiters = 1;
  }

  Settings(Configuration conf) throws IOException {
    this.conf = conf;
    queueBytes = Math.min(conf.getInt(PREFIX + "queue.bytes", 4 << 20), MAX_QUEUE_BYTES);
    gatherMillis = Math.max(0, Math.min(conf.getInt(PREFIX + "gather.millis", 2), 200));
    leaseMillis = othersLeaseMillis = conf.getInt(PREFIX + "lease.millis", 2000);
    if (leaseMillis < MIN_LEASE_MILLIS || leaseMillis > MAX_LEASE_MILLIS) {
      throw new IOException(PREFIX + "lease.millis must be from 1000 to 30000");
    }
    // With separate queues for reads, writes have only the rest of the handlers.
    float forWrites = 1 - conf.getFloat("hbase.ipc.server.callqueue.read.ratio", 0);
    int handlers = conf.getInt("hbase.regionserver.handler.count", 30);
    waiters = Math.max(1, (int) (handlers * forWrites / 4));
    // Heartbeats promise that every region is watched.
    String observer = FeedObserver.class.getName();
    Collection<String> classes = conf.getTrimmedStringCollection(CLASSES);
    if (!classes.contains(observer)) {
      throw new IOException(CLASSES + " must name " + observer);
    }
    if (classes.stream().anyMatch(name -> name.endsWith(".AccessController"))) {
      guards.add(ACL);
    }
    if (classes.stream().anyMatch(name -> name.endsWith(".VisibilityController"))) {
      guards.add(LABELS);
    }
  }

  List<Channel> channels() throws IOException {
    String secret = secret("secret");
    List<Channel> channels = new ArrayList<>();
    String redis = secret("redis");
    if (!redis.isEmpty()) {
      String stream = conf.getTrimmed(PREFIX + "redis.prefix", "palpatine") + ":feed";
      int length = conf.getInt(PREFIX + "redis.stream.length", 100_000);
      channels.add(new RedisChannel(new RedisUrl(redis), stream, length, secret, tls()));
    }
    for (String proxy : conf.getTrimmedStrings(PREFIX + "proxies")) {
      if (secret.isEmpty()) {
        throw new IOException(PREFIX + "secret or " + PREFIX + "secret.file must be set");
      }
      int colon = proxy.lastIndexOf(':');
      if (!proxy.matches(".+:\\d{1,5}")) {
        throw new IOException(PREFIX + "proxies: " + proxy + " is not host:port");
      }
      int port = Integer.parseInt(proxy.substring(colon + 1));
      channels.add(new DirectChannel(proxy.substring(0, colon), port, Records.utf8(secret)));
    }
    if (channels.isEmpty()) {
      throw new IOException(PREFIX + "proxies or " + PREFIX + "redis must be set");
    }
    return channels;
  }

  /** Trusts the PEM certificates that `redis.ca.file` gives, or else the JVM's own. */
  private SSLSocketFactory tls() throws IOException {
    String file = conf.getTrimmed(PREFIX + "redis.ca.file", "");
    if (file.isEmpty()) {
      return (SSLSocketFactory) SSLSocketFactory.getDefault();
    }
    try (InputStream in = new ByteArrayInputStream(read(file))) {
      KeyStore store = KeyStore.getInstance(KeyStore.getDefaultType());
      store.load(null, null);
      for (Certificate each : CertificateFactory.getInstance("X.509").generateCertificates(in)) {
        store.setCertificateEntry("ca" + store.size(), each);
      }
      TrustManagerFactory trust = TrustManagerFactory.getInstance("PKIX");
      trust.init(store);
      SSLContext context = SSLContext.getInstance("TLS");
      context.init(null, trust.getTrustManagers(), null);
      return context.getSocketFactory();
    } catch (GeneralSecurityException error) {
      throw new IOException(PREFIX + "redis.ca.file does not hold PEM certificates", error);
    }
  }

  /** Reads a property, a Hadoop credential of that name, or the file that `name.file` gives. */
  private String secret(String name) throws IOException {
    String file = conf.getTrimmed(PREFIX + name + ".file", "");
    if (!file.isEmpty()) {
      String text = new String(read(file), StandardCharsets.UTF_8);
      return text.replaceFirst("^\\uFEFF", "").trim();
    }
    char[] value = conf.getPassword(PREFIX + name);
    return value == null ? "" : new String(value).trim();
  }

  /** A pipe or a device might never end, and a region waits for this to open. */
  private static byte[] read(String file) throws IOException {
    Path path = Paths.get(file);
    if (Files.size(path) > MAX_FILE_BYTES || !Files.isRegularFile(path)) {
      throw new IOException(file + " is not a regular file of at most 4 MB");
    }
    return Files.readAllBytes(path);
  }
}
