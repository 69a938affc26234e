/* A load generator for connections that are logged in already, with requests sealed beforehand.
 *
 *   replay FILE REQUEST_BYTES REPLY_BYTES SOCKET...
 *
 * FILE holds an equal number of requests for each inherited SOCKET in turn. A connection sends its
 * next as soon as it has its reply. It prints the replies a second. */
#include "net.h"

static struct {
  const char *next, *end;
  long received;
} peers[MAX_FILES];

static void send_next(int file, long size) {
  require(write(file, peers[file].next, size) == size, "write");
  peers[file].next += size;
}

int main(int count, char **arguments) {
  static char reply[ROOM];
  require(count > 4, "usage");
  long size, request = atol(arguments[2]), expected = atol(arguments[3]), busy = count - 4;
  const char *requests = map_file(arguments[1], &size);
  double start = now();
  for (long i = 0, each = size / busy; i < busy; i++) {
    int file = watch(atoi(arguments[4 + i]));
    peers[file].next = requests + i * each;
    peers[file].end = peers[file].next + each;
    send_next(file, request);
  }
  while (busy) {
    int ready = epoll_wait(poller, events, EVENTS, 30000);
    require(ready > 0, "no reply");
    while (ready-- > 0) {
      int file = events[ready].data.fd;
      long got = read(file, reply, ROOM);
      require(got > 0, "the server hung up");
      require((peers[file].received += got) <= expected, "a reply has the wrong size");
      if (peers[file].received < expected) continue;
      peers[file].received = 0;
      if (peers[file].next < peers[file].end)
        send_next(file, request);
      else
        busy--;
    }
  }
  printf("%f\n", size / request / (now() - start));
}
