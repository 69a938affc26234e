package palpatine;

import java.io.BufferedInputStream;
import java.io.DataInputStream;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.net.Socket;
import java.nio.ByteBuffer;
import java.security.MessageDigest;
import java.security.SecureRandom;
import javax.crypto.Mac;
import org.apache.hadoop.io.IOUtils;

/** A connection to one proxy. Each end proves that it has the secret before any key is sent. */
final class DirectChannel implements Channel {
  private static final int NONCE = 16;
  private static final int SIGNATURE = 32;
  private static final int REPLY = 9;
  private static final SecureRandom RANDOM = new SecureRandom();

  private final String host;
  private final int port;
  private final byte[] secret;
  private volatile Socket socket;
  private Mac signer;

  DirectChannel(String host, int port, byte[] secret) {
    this.host = host;
    this.port = port;
    this.secret = secret;
  }

  @Override
  public Replies open() throws IOException {
    socket = new Socket();
    socket.connect(new InetSocketAddress(host, port), TIMEOUT_MILLIS);
    socket.setSoTimeout(TIMEOUT_MILLIS);
    socket.setTcpNoDelay(true);
    byte[] ours = new byte[NONCE];
    RANDOM.nextBytes(ours);
    ByteBuffer hello = ByteBuffer.allocate(5 + NONCE).put(Records.utf8("PALP"));
    socket.getOutputStream().write(hello.put(Records.VERSION).put(ours).array());
    DataInputStream input = new DataInputStream(new BufferedInputStream(socket.getInputStream()));
    byte[] theirs = read(input, NONCE);
    byte[] proof = read(input, SIGNATURE);
    socket.getOutputStream().write(Records.sign(secret, Records.utf8("server"), ours, theirs));
    if (!MessageDigest.isEqual(proof, Records.sign(secret, Records.utf8("proxy"), ours, theirs))) {
      throw new IOException("its feed.secret is not this server's palpatine.feed.secret");
    }
    signer = Records.signer(Records.sign(secret, Records.utf8("frames"), ours, theirs));
    Mac checker = Records.signer(Records.sign(secret, Records.utf8("replies"), ours, theirs));
    socket.setSoTimeout(0);
    return () -> {
      byte[] reply = read(input, REPLY);
      if (!MessageDigest.isEqual(read(input, SIGNATURE), checker.doFinal(reply))) {
        throw new IOException("a reply has the wrong signature");
      }
      return ByteBuffer.wrap(reply);
    };
  }

  @Override
  public void send(byte[] message) throws IOException {
    ByteBuffer frame = ByteBuffer.allocate(4 + message.length + SIGNATURE);
    frame.putInt(message.length + SIGNATURE).put(message).put(signer.doFinal(message));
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

  private static byte[] read(DataInputStream input, int size) throws IOException {
    byte[] bytes = new byte[size];
    input.readFully(bytes);
    return bytes;
  }
}
