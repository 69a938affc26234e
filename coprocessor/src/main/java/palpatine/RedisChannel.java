package palpatine;

import java.io.BufferedInputStream;
import java.io.ByteArrayOutputStream;
import java.io.DataInputStream;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.net.Socket;
import java.net.URI;
import java.net.URISyntaxException;
import java.nio.ByteBuffer;
import javax.net.ssl.SSLParameters;
import javax.net.ssl.SSLSocket;
import javax.net.ssl.SSLSocketFactory;
import org.apache.hadoop.io.IOUtils;

/**
 * Appends to the Redis stream that proxies read. It speaks the three commands that it needs itself,
 * so that the jar brings no library onto a region server's classpath.
 */
final class RedisChannel implements Channel {
  private static final int MAX_LINE = 1024;

  private final URI url;
  private final String stream;
  private final int length;
  private final byte[] key;
  private final SSLSocketFactory tls;
  private volatile Socket plain;
  private Socket socket;
  private DataInputStream input;

  RedisChannel(String url, String stream, int length, String secret, SSLSocketFactory tls)
      throws IOException {
    // The URL may hold a password, so no message quotes it.
    IOException invalid = new IOException("palpatine.feed.redis is not like redis://host:6379");
    try {
      this.url = new URI(url);
    } catch (URISyntaxException error) {
      throw invalid;
    }
    if (!url.matches("(redis|valkey)s?://.*") || this.url.getHost() == null) {
      throw invalid;
    }
    this.stream = stream;
    this.length = length;
    this.key = Records.utf8("stream:" + secret);
    this.tls = tls;
  }

  @Override
  public void open() throws IOException {
    socket = plain = new Socket();
    socket.connect(new InetSocketAddress(url.getHost(), port()), TIMEOUT_MILLIS);
    socket.setSoTimeout(TIMEOUT_MILLIS);
    socket.setTcpNoDelay(true);
    if (url.getScheme().matches("rediss|valkeys")) {
      SSLSocket secured = (SSLSocket) tls.createSocket(plain, url.getHost(), port(), true);
      SSLParameters parameters = secured.getSSLParameters();
      parameters.setEndpointIdentificationAlgorithm("HTTPS");
      secured.setSSLParameters(parameters);
      socket = secured;
    }
    input = new DataInputStream(new BufferedInputStream(socket.getInputStream()));
    String[] user = url.getUserInfo() == null ? new String[0] : url.getUserInfo().split(":", 2);
    if (user.length == 2 && user[0].isEmpty()) {
      command("AUTH", user[1]);
    } else if (user.length == 2) {
      command("AUTH", user[0], user[1]);
    }
    if (url.getPath().length() > 1) {
      command("SELECT", url.getPath().substring(1));
    }
  }

  @Override
  public void send(byte[] message) throws IOException {
    byte[] signature = Records.sign(key, message);
    ByteBuffer signed = ByteBuffer.allocate(message.length + signature.length);
    signed.put(message).put(signature);
    command("XADD", stream, "MAXLEN", "~", length, "*", "m", signed.array());
  }

  @Override
  public void close() {
    IOUtils.closeSocket(plain);
  }

  @Override
  public String toString() {
    return "Redis " + url.getHost() + ":" + port();
  }

  private int port() {
    return url.getPort() < 0 ? 6379 : url.getPort();
  }

  private void command(Object... words) throws IOException {
    ByteArrayOutputStream out = new ByteArrayOutputStream();
    out.write(Records.utf8("*" + words.length + "\r\n"));
    for (Object word : words) {
      byte[] bytes = word instanceof byte[] ? (byte[]) word : Records.utf8(word.toString());
      out.write(Records.utf8("$" + bytes.length + "\r\n"));
      out.write(bytes);
      out.write(Records.utf8("\r\n"));
    }
    out.writeTo(socket.getOutputStream());
    String reply = line();
    if (reply.matches("\\$\\d+")) {
      line();
    } else if (!reply.startsWith("+")) {
      // An error for AUTH may repeat its arguments.
      throw new IOException(words[0].equals("AUTH") ? "the password was refused" : reply);
    }
  }

  private String line() throws IOException {
    StringBuilder line = new StringBuilder();
    for (int next; (next = input.readUnsignedByte()) != '\n'; line.append((char) next)) {
      if (line.length() > MAX_LINE) {
        throw new IOException("it does not answer as Redis");
      }
    }
    return line.toString().trim();
  }
}
