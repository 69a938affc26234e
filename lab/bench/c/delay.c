/* A stretch of network: what clients send reaches the target late, and replies come back at once.
 *
 *   delay PORT TARGET_HOST TARGET_PORT SECONDS_FILE
 *
 * SECONDS_FILE holds the delay as a double, which may be changed at any time. Writes block, so a
 * client must read its reply. What is queued is bounded by what clients send in one delay. */
#include "net.h"
#include <sys/timerfd.h>

typedef struct Parcel {
  struct Parcel *next;
  double due;
  long size; /* 0 when the sender has hung up */
  int to;
  char bytes[];
} Parcel;

static Parcel *first, *last;
static struct {
  int other, is_client, ended;
} peers[MAX_FILES];

/* A pair of files is closed once the end of each has been passed on, so no parcel outlives them. */
static void deliver(int to, const char *bytes, long size) {
  int from = peers[to].other;
  if (size) {
    send(to, bytes, size, MSG_NOSIGNAL);
    return;
  }
  shutdown(to, SHUT_RDWR);
  peers[from].ended = 1;
  if (peers[to].ended) close(to), close(from);
}

static void post(int to, const char *bytes, long size, double delay) {
  Parcel *parcel = malloc(sizeof *parcel + size);
  *parcel = (Parcel){NULL, now() + delay, size, to};
  memcpy(parcel->bytes, bytes, size);
  *(first ? &last->next : &first) = parcel;
  last = parcel;
}

static void deliver_due(int timer) {
  static double armed;
  while (first && first->due <= now()) {
    Parcel *parcel = first;
    first = parcel->next;
    deliver(parcel->to, parcel->bytes, parcel->size);
    free(parcel);
  }
  double due = first ? first->due : 0;
  if (due == armed) return;
  struct itimerspec when = {.it_value = {due, (due - (long)due) * 1e9}};
  timerfd_settime(timer, TFD_TIMER_ABSTIME, &when, NULL); /* This also clears its last expiry. */
  armed = due;
}

static void join(int file, int other, int is_client) {
  peers[file].other = other, peers[file].is_client = is_client, peers[file].ended = 0;
}

int main(int count, char **arguments) {
  static char bytes[4 * ROOM];
  require(count == 5, "usage");
  volatile double *delay = map_file(arguments[4], NULL);
  int listener = listen_on(arguments[1]), timer = watch(timerfd_create(CLOCK_MONOTONIC, 0));
  for (;; deliver_due(timer))
    for (int i = epoll_wait(poller, events, EVENTS, -1); i-- > 0;) {
      int file = events[i].data.fd;
      if (file == listener) {
        int client = watch(accept(listener, NULL, NULL));
        int target = connect_to(arguments[2], arguments[3]);
        join(client, target, 1), join(target, client, 0);
      } else if (file != timer) {
        long size = read(file, bytes, sizeof bytes);
        if (size <= 0) size = 0, epoll_ctl(poller, EPOLL_CTL_DEL, file, NULL);
        if (peers[file].is_client)
          post(peers[file].other, bytes, size, *delay);
        else
          deliver(peers[file].other, bytes, size);
      }
    }
}
