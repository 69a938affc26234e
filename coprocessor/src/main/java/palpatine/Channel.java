package palpatine;

import java.io.IOException;

/** A way to a receiver. After an exception it is closed, and may be opened again. */
interface Channel {
  int TIMEOUT_MILLIS = 2000;

  void open() throws IOException;

  void send(byte[] message) throws IOException;

  /** May be called from any thread, and ends a send that is stuck. */
  void close();
}
