package palpatine;

import java.io.IOException;
import java.net.InetSocketAddress;
import java.net.URLDecoder;
import java.util.ArrayList;
import java.util.List;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/** A Redis URL, read as the proxy reads it. tests/fixtures/redis-urls.tsv holds both to that. */
final class RedisUrl {
  private static final Pattern FORM =
      Pattern.compile(
          "(?:redis|valkey)(?<tls>s)?(?<sentinel>\\+sentinel)?://(?:(?<who>[^/?#\\[\\]\\s]*)@)?"
              + "(?<hosts>[^/@]+)(?<path>.*)");
  private static final Pattern HOST =
      Pattern.compile("(?:([\\w.-]+)|\\[([0-9a-fA-F:]+)\\])(?::(\\d{1,5}))?");
  private static final Pattern PATH = Pattern.compile("(?:/(?<db>\\d{0,9}))?");
  private static final Pattern SERVICE_PATH =
      Pattern.compile("/(?<service>[\\w.-]+)" + PATH.pattern());

  final boolean tls;
  final String user;
  final String password;
  // Of Redis itself, or of the Sentinels that know which is the service's primary.
  final List<InetSocketAddress> addresses = new ArrayList<>();
  final String service;
  final int database;
  private final String hosts;

  RedisUrl(String url) throws IOException {
    Matcher parts = match(FORM, url);
    tls = parts.group("tls") != null;
    String[] who = (parts.group("who") == null ? "" : parts.group("who")).split(":", 2);
    user = unescape(who[0]);
    password = who.length == 2 ? unescape(who[1]) : "";
    hosts = parts.group("hosts");
    boolean sentinel = parts.group("sentinel") != null;
    for (String each : hosts.split(",", sentinel ? -1 : 1)) {
      Matcher host = match(HOST, each);
      int port = host.group(3) == null ? 0 : Integer.parseInt(host.group(3));
      port = port != 0 ? port : sentinel ? 26379 : 6379;
      if (port > 65535) {
        throw invalid();
      }
      String name = host.group(1) != null ? host.group(1) : host.group(2);
      addresses.add(InetSocketAddress.createUnresolved(name, port));
    }
    Matcher path = match(sentinel ? SERVICE_PATH : PATH, parts.group("path"));
    service = sentinel ? path.group("service") : null;
    database = Integer.parseInt("0" + (path.group("db") == null ? "" : path.group("db")));
  }

  @Override
  public String toString() {
    return hosts;
  }

  private static Matcher match(Pattern pattern, String text) throws IOException {
    Matcher found = pattern.matcher(text);
    if (!found.matches()) {
      throw invalid();
    }
    return found;
  }

  /** A plus sign, and a percent sign that starts no escape, stand for themselves. */
  private static String unescape(String text) throws IOException {
    return URLDecoder.decode(
        text.replaceAll("%(?!\\p{XDigit}{2})", "%25").replace("+", "%2B"), "UTF-8");
  }

  /** The URL may hold a password, so the message does not quote it. */
  private static IOException invalid() {
    return new IOException("palpatine.feed.redis is not like redis://host:6379/0");
  }
}
