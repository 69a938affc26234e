/* A load generator that costs less than any server it drives, and an echo server as the limit.
 *
 *   load echo PORT REQUEST_BYTES REPLY_BYTES
 *   load drive HOST PORT FILE REPLY_BYTES CONNECTIONS SECONDS RATE SEED
 *
 * FILE holds scripts. A connection draws one by its weight, sends its requests in order, and draws
 * again. Each request follows its `Head`, whose weight is 0 unless it begins a script. Replies have
 * REPLY_BYTES bytes; 0 stands for Thrift results of any size, and an exception ends the run.
 *
 * With RATE 0 a connection sends as soon as it has its reply. Otherwise requests fall due at that
 * total rate, and latency counts from then, so a stall is charged to every request that it holds
 * up. `drive` prints the replies, replies a second, and the median, 99th percentile and greatest
 * latency in seconds. */
#include "net.h"
#include "thrift.h"

enum { MAX_SAMPLES = 1 << 24, MAX_SCRIPTS = 1 << 20 };
typedef struct __attribute__((packed)) {
  double weight;
  uint32_t size;
} Head;

static struct {
  const Head *next; /* of its script */
  double began;
  long received;
  uint8_t reply[ROOM];
} peers[MAX_FILES];
static const Head *scripts[MAX_SCRIPTS], *end;
static double weight_before[MAX_SCRIPTS + 1];
static long script_count;
static float samples[MAX_SAMPLES];

static void echo(const char *port, long request, long reply) {
  int listener = listen_on(port);
  for (;;)
    for (int i = epoll_wait(poller, events, EVENTS, -1); i-- > 0;) {
      int file = events[i].data.fd;
      long size;
      if (file == listener)
        peers[watch(accept(listener, NULL, NULL))].received = 0;
      else if ((size = read(file, peers[0].reply, ROOM)) <= 0)
        close(file);
      else if ((peers[file].received += size) >= request) {
        peers[file].received = 0;
        send(file, peers[0].reply, reply, MSG_NOSIGNAL);
      }
    }
}

static const Head *after(const Head *head) { return (void *)((char *)(head + 1) + head->size); }

static void read_scripts(const char *path) {
  long size;
  const Head *head = map_file(path, &size);
  for (end = (void *)((char *)head + size); head < end; head = after(head))
    if (head->weight) {
      require(script_count < MAX_SCRIPTS, "too many scripts");
      weight_before[script_count + 1] = weight_before[script_count] + head->weight;
      scripts[script_count++] = head;
    }
}

static const Head *draw(void) {
  double point = drand48() * weight_before[script_count];
  long low = 0, high = script_count;
  while (high - low > 1) {
    long middle = (low + high) / 2;
    *(weight_before[middle] <= point ? &low : &high) = middle;
  }
  return scripts[low];
}

static void send_next(int file) {
  const Head *head = peers[file].next;
  if (!head || head == end || head->weight) head = draw();
  require(write(file, head + 1, head->size) == head->size, "write");
  peers[file].next = after(head);
}

static int has_reply(int file, long expected) {
  long *received = &peers[file].received;
  long size = read(file, peers[file].reply + *received, ROOM - *received);
  require(size > 0, "the server hung up");
  *received += size;
  int state = !expected              ? examine(peers[file].reply, *received)
              : *received < expected ? PARTIAL
              : *received > expected ? OTHER
                                     : RESULT;
  require(state != OTHER, "a reply is an error, or has the wrong size");
  if (state == RESULT) *received = 0;
  return state == RESULT;
}

static int ascending(const void *a, const void *b) {
  return (*(float *)a > *(float *)b) - (*(float *)a < *(float *)b);
}

static void drive(char **arguments) {
  long reply = atol(arguments[3]), done = 0, sent = 0;
  double seconds = atof(arguments[5]), rate = atof(arguments[6]);
  int idle[MAX_FILES], idlers = 0;
  read_scripts(arguments[2]);
  srand48(atol(arguments[7]));
  while (idlers < atoi(arguments[4])) idle[idlers++] = connect_to(arguments[0], arguments[1]);
  double start = now(), time;
  while ((time = now()) < start + seconds && done < MAX_SAMPLES - EVENTS) {
    while (idlers && (!rate || start + sent / rate <= time)) {
      int file = idle[--idlers];
      peers[file].began = rate ? start + sent++ / rate : time;
      send_next(file);
    }
    for (int i = epoll_wait(poller, events, EVENTS, rate ? 0 : 100); i-- > 0;) {
      int file = events[i].data.fd;
      if (!has_reply(file, reply)) continue;
      double answered = now();
      samples[done++] = answered - peers[file].began;
      if (rate)
        idle[idlers++] = file;
      else
        peers[file].began = answered, send_next(file);
    }
  }
  require(done > 0, "no reply");
  qsort(samples, done, sizeof *samples, ascending);
  printf("%ld %f %g %g %g\n", done, done / (time - start), samples[done / 2],
         samples[done * 99 / 100], samples[done - 1]);
}

int main(int count, char **arguments) {
  require(count == 5 || count == 10, "usage");
  if (count == 5)
    echo(arguments[2], atol(arguments[3]), atol(arguments[4]));
  else
    drive(arguments + 2);
}
