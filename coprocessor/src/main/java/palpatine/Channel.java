package palpatine;

import java.io.IOException;
import java.nio.ByteBuffer;

/** A way to a receiver. After an exception it is closed, and may be opened again. */
interface Channel {
  int TIMEOUT_MILLIS = 2000;

  /** Returns what the receiver says back, or null if any number of receivers may be listening. */
  Replies open() throws IOException;

  void send(byte[] message) throws IOException;

  /** May be called from any thread, and ends a send that is stuck. */
  void close();

  /** One connection's replies. */
  interface Replies {
    byte APPLIED = 1;
    byte ASK = 2;
    byte PROBE = 3;
    byte SURRENDER = 4;

    /** Waits for the next, which is a kind and a number. */
    ByteBuffer next() throws IOException;
  }
}
