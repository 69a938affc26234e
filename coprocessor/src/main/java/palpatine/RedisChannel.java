package palpatine;

import java.io.BufferedInputStream;
import java.io.ByteArrayOutputStream;
import java.io.DataInputStream;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.net.Socket;
import java.nio.ByteBuffer;
import javax.crypto.Mac;
import javax.net.ssl.SSLParameters;
import javax.net.ssl.SSLSocket;
import javax.net.ssl.SSLSocketFactory;
import org.apache.hadoop.io.IOUtils;

/**
 * Appends to the Redis stream that proxies read. It speaks the few commands that it needs itself,
 * so that the jar brings no library onto a region server's classpath.
 */
final class RedisChannel implements Channel {
  private static final int MAX_LINE = 1024;

  private final RedisUrl url;
  private final String stream;
  private final int length;
  private final Mac signer;
  private final SSLSocketFactory tls;
  private volatile Socket plain;
  private Socket socket;
  private DataInputStream input;

  RedisChannel(RedisUrl url, String stream, int length, String secret, SSLSocketFactory tls) {
    this.url = url;
    this.stream = stream;
    this.length = length;
    this.signer = Records.signer(Records.utf8("stream:" + secret));
    this.tls = tls;
  }

  @Override
  public Replies open() throws IOException {
    connect(url.service == null ? url.addresses.get(0) : primary());
    authenticate();
    if (url.database != 0) {
      command("SELECT", url.database);
    }
    return null;
  }

  @Override
  public void send(byte[] message) throws IOException {
    byte[] signature = signer.doFinal(message);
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
    return "Redis " + url;
  }

  /** Asks each Sentinel in turn. */
  private InetSocketAddress primary() throws IOException {
    IOException problem = null;
    for (InetSocketAddress sentinel : url.addresses) {
      try {
        connect(sentinel);
        if (ask("PING").startsWith("-NOAUTH")) {
          authenticate();
        }
        if (!ask("SENTINEL", "get-master-addr-by-name", url.service).equals("*2")) {
          throw new IOException("Sentinel knows no primary named " + url.service);
        }
        return InetSocketAddress.createUnresolved(word(), Integer.parseInt(word()));
      } catch (IOException error) {
        problem = error;
      } finally {
        close();
      }
    }
    throw problem;
  }

  private void connect(InetSocketAddress address) throws IOException {
    String host = address.getHostString();
    socket = plain = new Socket();
    socket.connect(new InetSocketAddress(host, address.getPort()), TIMEOUT_MILLIS);
    socket.setSoTimeout(TIMEOUT_MILLIS);
    socket.setTcpNoDelay(true);
    if (url.tls) {
      SSLSocket secured = (SSLSocket) tls.createSocket(plain, host, address.getPort(), true);
      SSLParameters parameters = secured.getSSLParameters();
      parameters.setEndpointIdentificationAlgorithm("HTTPS");
      secured.setSSLParameters(parameters);
      socket = secured;
    }
    input = new DataInputStream(new BufferedInputStream(socket.getInputStream()));
  }

  private void authenticate() throws IOException {
    if (!url.user.isEmpty()) {
      command("AUTH", url.user, url.password);
    } else if (!url.password.isEmpty()) {
      command("AUTH", url.password);
    }
  }

  private void command(Object... words) throws IOException {
    String reply = ask(words);
    if (reply.startsWith("$") && !reply.equals("$-1")) {
      line();
    } else if (!reply.startsWith("+")) {
      // An error for AUTH may repeat its arguments.
      throw new IOException(words[0].equals("AUTH") ? "the password was refused" : reply);
    }
  }

  /** Returns the first line of the reply. */
  private String ask(Object... words) throws IOException {
    ByteArrayOutputStream out = new ByteArrayOutputStream();
    out.write(Records.utf8("*" + words.length + "\r\n"));
    for (Object word : words) {
      byte[] bytes = word instanceof byte[] ? (byte[]) word : Records.utf8(word.toString());
      out.write(Records.utf8("$" + bytes.length + "\r\n"));
      out.write(bytes);
      out.write(Records.utf8("\r\n"));
    }
    out.writeTo(socket.getOutputStream());
    return line();
  }

  private String word() throws IOException {
    line();
    return line();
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
