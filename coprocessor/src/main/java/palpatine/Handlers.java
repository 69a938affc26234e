package palpatine;

import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;

/**
 * The server's handlers that strict tables occupy, and a cap on those that may be kept waiting.
 *
 * <p>A write counts from before it locks its rows, since one that waits for a row lock may be
 * waiting for a proxy at second hand. The cap applies only while the proxies lag. When they answer
 * promptly, a strict write keeps its handler about as long as any other write does.
 */
final class Handlers {
  // An answer that takes longer is late.
  static final long PROMPT_MILLIS = 10;
  // The proxies lag once answers have been late for this long. One pause of this JVM is not that.
  private static final long LAG_MILLIS = 40;
  private static final long NEVER = Long.MAX_VALUE;

  private final int cap;
  // When each last passed a hook. There is at most one entry for each of the server's threads.
  private final Map<Thread, Long> occupied = new ConcurrentHashMap<>();
  private volatile long lateSince = NEVER;
  private volatile boolean lagging;

  Handlers(int cap) {
    this.cap = cap;
  }

  /** Counts this thread in, unless the proxies lag and it would be over the cap. */
  boolean enter() {
    if (lagging) {
      return enterWithinCap();
    }
    occupied.put(Thread.currentThread(), Facts.now());
    return true;
  }

  /** The same, for a thread that is about to wait however prompt the proxies are. */
  synchronized boolean enterWithinCap() {
    leave();
    if (occupied.size() >= cap) {
      return false;
    }
    occupied.put(Thread.currentThread(), Facts.now());
    return true;
  }

  void leave() {
    occupied.remove(Thread.currentThread());
  }

  /** HBase calls no last hook for a write that it rejects, so such a thread never leaves. */
  void forgetOlderThan(long millis) {
    long limit = Facts.now() - millis;
    occupied.values().removeIf(time -> time < limit);
  }

  synchronized void answeredPromptly() {
    lateSince = NEVER;
    lagging = false;
  }

  synchronized void answerIsLate(long now) {
    lateSince = Math.min(lateSince, now);
    lagging = now - lateSince >= LAG_MILLIS;
  }
}
