/* A load generator that costs less than any server it drives, and an echo server as the limit.
 *
 *   load echo PORT REQUEST_BYTES REPLY_BYTES
 *   load drive PORT FILE REQUEST_BYTES REPLY_BYTES CONNECTIONS SECONDS RATE
 *
 * FILE holds requests of one size, sent in random order. With RATE 0 a connection sends as soon as
 * it has its reply. Otherwise requests fall due at that total rate, and latency counts from then,
 * so a stall is charged to every request that it holds up. `drive` prints replies a second, and
 * the median, 99th percentile and greatest latency in seconds. It needs Linux. */
#include <arpa/inet.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <time.h>
#include <unistd.h>

enum { MAX_FILES = 4096, MAX_SAMPLES = 1 << 24, EVENTS = 64 };
static char buffer[1 << 16], requests[1 << 26];
static long received[MAX_FILES];
static double began[MAX_FILES];
static float samples[MAX_SAMPLES];
static struct epoll_event events[EVENTS];

static void require(int holds, const char *what) {
  if (!holds) {
    perror(what);
    exit(1);
  }
}

static double now(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return time.tv_sec + time.tv_nsec / 1e9;
}

static void watch(int poll, int file) {
  int on = 1;
  struct epoll_event event = {EPOLLIN, {.fd = file}};
  require(file >= 0 && file < MAX_FILES, "socket");
  setsockopt(file, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
  received[file] = 0;
  epoll_ctl(poll, EPOLL_CTL_ADD, file, &event);
}

static void echo(int poll, struct sockaddr_in *address, long request, long reply) {
  int listener = socket(AF_INET, SOCK_STREAM, 0);
  require(!bind(listener, (void *)address, sizeof *address) && !listen(listener, 1024), "listen");
  watch(poll, listener);
  for (;;)
    for (int i = epoll_wait(poll, events, EVENTS, -1); i-- > 0;) {
      int file = events[i].data.fd;
      long size;
      if (file == listener)
        watch(poll, accept(listener, NULL, NULL));
      else if ((size = read(file, buffer, sizeof buffer)) <= 0)
        close(file);
      else if ((received[file] += size) >= request) {
        received[file] = 0;
        send(file, buffer, reply, MSG_NOSIGNAL);
      }
    }
}

static int ascending(const void *a, const void *b) {
  return (*(float *)a > *(float *)b) - (*(float *)a < *(float *)b);
}

static void drive(int poll, struct sockaddr_in *address, char **arguments) {
  FILE *source = fopen(arguments[0], "rb");
  require(source != NULL, arguments[0]);
  long request = atol(arguments[1]), reply = atol(arguments[2]), done = 0, sent = 0;
  long kinds = fread(requests, request, sizeof requests / request, source);
  double seconds = atof(arguments[4]), rate = atof(arguments[5]);
  int idle[MAX_FILES], idlers = 0;
  while (idlers < atoi(arguments[3])) {
    int file = idle[idlers++] = socket(AF_INET, SOCK_STREAM, 0);
    require(!connect(file, (void *)address, sizeof *address), "connect");
    watch(poll, file);
  }
  double start = now(), time;
  while ((time = now()) < start + seconds && done < MAX_SAMPLES - EVENTS) {
    while (idlers && (!rate || start + sent / rate <= time)) {
      int file = idle[--idlers];
      began[file] = rate ? start + sent++ / rate : time;
      require(write(file, requests + random() % kinds * request, request) == request, "write");
    }
    for (int i = epoll_wait(poll, events, EVENTS, rate ? 0 : 100); i-- > 0;) {
      int file = events[i].data.fd;
      long size = read(file, buffer, sizeof buffer);
      require(size > 0 && (received[file] += size) <= reply, "an unexpected reply");
      if (received[file] == reply) {
        received[file] = 0;
        samples[done++] = now() - began[file];
        idle[idlers++] = file;
      }
    }
  }
  require(done > 0, "no reply");
  qsort(samples, done, sizeof *samples, ascending);
  printf("%f %g %g %g\n", done / (time - start), samples[done / 2], samples[done * 99 / 100],
         samples[done - 1]);
}

int main(int count, char **arguments) {
  require(count == 5 || count == 9, "usage");
  struct sockaddr_in address = {AF_INET, htons(atoi(arguments[2])), {htonl(INADDR_LOOPBACK)}};
  if (!strcmp(arguments[1], "echo"))
    echo(epoll_create1(0), &address, atol(arguments[3]), atol(arguments[4]));
  else
    drive(epoll_create1(0), &address, arguments + 3);
}
