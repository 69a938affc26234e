package palpatine;

import org.apache.hadoop.hbase.util.VersionInfo;

/** What this release of HBase offers. */
final class Release {
  /**
   * Whether increments and appends pass through the batch hooks, as they do from 2.4 on. Only there
   * can a write be held, so only then can a table be strict.
   */
  static final boolean BATCHES_EVERY_WRITE =
      !VersionInfo.getVersion().matches("2\\.[0-3]\\..*")
          && has("org.apache.hadoop.hbase.client.CheckAndMutateResult");

  private Release() {}

  private static boolean has(String className) {
    try {
      Class.forName(className, false, Release.class.getClassLoader());
      return true;
    } catch (ClassNotFoundException | LinkageError absent) {
      return false;
    }
  }
}
