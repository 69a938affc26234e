package palpatine;

import java.io.IOException;
import java.io.InputStream;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Paths;
import java.security.GeneralSecurityException;
import java.security.KeyStore;
import java.security.cert.Certificate;
import java.security.cert.CertificateFactory;
import java.util.ArrayList;
import java.util.List;
import javax.net.ssl.SSLContext;
import javax.net.ssl.SSLSocketFactory;
import javax.net.ssl.TrustManagerFactory;
import org.apache.hadoop.conf.Configuration;

/** The coprocessor's properties in hbase-site.xml. */
final class Settings {
  private static final String PREFIX = "palpatine.feed.";
  private static final int MAX_QUEUE_BYTES = 8 << 20;

  final int queueBytes;
  // The pause after each message, in which a busy server's edits gather into the next.
  final int gatherMillis;
  private final Configuration conf;

  Settings(Configuration conf) throws IOException {
    this.conf = conf;
    queueBytes = Math.min(conf.getInt(PREFIX + "queue.bytes", 4 << 20), MAX_QUEUE_BYTES);
    gatherMillis = Math.max(0, Math.min(conf.getInt(PREFIX + "gather.millis", 2), 200));
    // Heartbeats promise that every region is watched.
    String observer = FeedObserver.class.getName();
    if (!conf.getTrimmedStringCollection("hbase.coprocessor.region.classes").contains(observer)) {
      throw new IOException("hbase.coprocessor.region.classes must name " + observer);
    }
  }

  List<Channel> channels() throws IOException {
    String secret = secret("secret");
    List<Channel> channels = new ArrayList<>();
    String redis = secret("redis");
    if (!redis.isEmpty()) {
      String stream = conf.getTrimmed(PREFIX + "redis.prefix", "palpatine") + ":feed";
      int length = conf.getInt(PREFIX + "redis.stream.length", 100_000);
      channels.add(new RedisChannel(redis, stream, length, secret, tls()));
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
    try (InputStream in = Files.newInputStream(Paths.get(file))) {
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
      String text = new String(Files.readAllBytes(Paths.get(file)), StandardCharsets.UTF_8);
      return text.replaceFirst("^\\uFEFF", "").trim();
    }
    char[] value = conf.getPassword(PREFIX + name);
    return value == null ? "" : new String(value).trim();
  }
}
