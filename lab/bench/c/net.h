/* Sockets on loopback, for the benchmarks' programs. They need Linux. */
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <fcntl.h>
#include <netinet/tcp.h>
#include <netdb.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

enum { MAX_FILES = 4096, EVENTS = 64, ROOM = 1 << 16 };
static struct epoll_event events[EVENTS];
static int poller;

static inline void require(int holds, const char *what) {
  if (!holds) {
    fprintf(stderr, "failed: %s\n", what);
    exit(1);
  }
}

static inline double now(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return time.tv_sec + time.tv_nsec / 1e9;
}

static inline int watch(int file) {
  int on = 1;
  require(file >= 0 && file < MAX_FILES, "too many files");
  setsockopt(file, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
  if (!poller) poller = epoll_create1(0);
  epoll_ctl(poller, EPOLL_CTL_ADD, file, &(struct epoll_event){EPOLLIN, {.fd = file}});
  return file;
}

static inline int listen_on(const char *port) {
  struct sockaddr_in address = {AF_INET, htons(atoi(port)), {htonl(INADDR_LOOPBACK)}};
  int file = socket(AF_INET, SOCK_STREAM, 0), on = 1;
  setsockopt(file, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on);
  require(!bind(file, (void *)&address, sizeof address) && !listen(file, 1024), "listen");
  return watch(file);
}

static inline int connect_to(const char *host, const char *port) {
  struct addrinfo *found, wanted = {.ai_socktype = SOCK_STREAM};
  require(!getaddrinfo(host, port, &wanted, &found), host);
  for (struct addrinfo *each = found;; each = each->ai_next) {
    require(each != NULL, "connect");
    int file = socket(each->ai_family, SOCK_STREAM, 0);
    if (!connect(file, each->ai_addr, each->ai_addrlen)) {
      freeaddrinfo(found);
      return watch(file);
    }
    close(file);
  }
}

/* A file's bytes, shared with whoever else maps it. */
static inline void *map_file(const char *path, long *size) {
  struct stat status;
  int file = open(path, O_RDWR);
  require(file >= 0 && !fstat(file, &status), path);
  void *bytes = mmap(NULL, status.st_size, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
  require(bytes != MAP_FAILED, path);
  close(file);
  if (size) *size = status.st_size;
  return bytes;
}
