package palpatine;

import java.io.DataInputStream;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.net.Socket;
import java.nio.ByteBuffer;
import java.security.MessageDigest;
import java.security.SecureRandom;
import org.apache.hadoop.io.IOUtils;

/** A connection to one proxy. Each end proves that it has the secret before any key is sent. */
final class DirectChannel implements Channel {
  private static final int NONCE = 16;
  private static final int SIGNATURE = 32;
  private static final SecureRandom RANDOM = new SecureRandom();

  private final String host;
  private final int port;
  private final byte[] secret;
  private volatile Socket socket;
  private byte[] key;

  DirectChannel(String host, int port, byte[] secret) {
    this.host = host;
    this.port = port;
    this.secret = secret;
  }

  @Override
  public void open() throws IOException {
    socket = new Socket();
    socket.connect(new InetSocketAddress(host, port), TIMEOUT_MILLIS);
    socket.setSoTimeout(TIMEOUT_MILLIS);
    socket.setTcpNoDelay(true);
    byte[] ours = new byte[NONCE];
    RANDOM.nextBytes(ours);
    ByteBuffer hello = ByteBuffer.allocate(5 + NONCE).put(Records.utf8("PALP"));
    socket.getOutputStream().write(hello.put(Records.VERSION).put(ours).array());
    byte[] theirs = read(NONCE);
    byte[] proof = read(SIGNATURE);
    socket.getOutputStream().write(Records.sign(secret, Records.utf8("server"), ours, theirs));
    if (!MessageDigest.isEqual(proof, Records.sign(secret, Records.utf8("proxy"), ours, theirs))) {
      throw new IOException("its feed.secret is not this server's palpatine.feed.secret");
    }
    key = Records.sign(secret, Records.utf8("frames"), ours, theirs);
  }

  @Override
  public void send(byte[] message) throws IOException {
    ByteBuffer frame = ByteBuffer.allocate(4 + message.length + SIGNATURE);
    frame.putInt(message.length + SIGNATURE).put(message).put(Records.sign(key, message));
    socket.getOutputStream().write(frame.array());
  }

  @Override
  public void close() {
    IOUtils.closeSocket(socket);
  }

  @Override
  public String toString() {
    return "proxy " + host + ":" + port;
  }

  private byte[] read(int size) throws IOException {
    byte[] bytes = new byte[size];
    new DataInputStream(socket.getInputStream()).readFully(bytes);
    return bytes;
  }
}
