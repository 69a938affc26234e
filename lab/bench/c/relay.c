/* The least that a caching relay can cost: a yardstick for the mixed benchmark's traffic alone.
 *
 *   relay PORT GATEWAY_HOST GATEWAY_PORT COUNTS_FILE ENTRIES
 *
 * Each client has a connection of its own to the gateway. A call names one row, as "row" and a
 * number. A read's reply is kept under that number and evicted by CLOCK, and a write drops it.
 * There is no coherence, expiry, prediction or limit. COUNTS_FILE gets the reads and the hits. */
#include "net.h"
#include "thrift.h"

enum { MAX_ROWS = 1 << 20, NO_ROW = -1 };

static struct {
  int other, is_client;
  long received, row; /* whose reply the gateway owes */
  uint8_t message[ROOM];
} peers[MAX_FILES];
static struct {
  long row, size, referenced;
  uint8_t *reply;
} *slots, *by_row[MAX_ROWS];
static long capacity, hand;
static struct {
  double reads, hits;
} *counts;

static void forget(long row) {
  if (!by_row[row]) return;
  free(by_row[row]->reply);
  memset(by_row[row], 0, sizeof *slots);
  by_row[row] = NULL;
}

static void keep(long row, const uint8_t *reply, long size) {
  for (; slots[hand].referenced; hand = (hand + 1) % capacity) slots[hand].referenced = 0;
  if (slots[hand].reply) forget(slots[hand].row);
  slots[hand].row = row, slots[hand].size = size;
  slots[hand].reply = memcpy(malloc(size), reply, size);
  by_row[row] = &slots[hand];
  hand = (hand + 1) % capacity;
}

static void on_call(int client, const uint8_t *call, long size) {
  const char *key = memmem(call, size, "row", 3);
  long row = key ? atol(key + 3) : NO_ROW;
  require(row >= 0 && row < MAX_ROWS, "a call names no row");
  int reads = !memcmp(call + 8, "get", 3), gateway = peers[client].other;
  counts->reads += reads;
  if (reads && by_row[row]) {
    counts->hits++, by_row[row]->referenced = 1;
    send(client, by_row[row]->reply, by_row[row]->size, MSG_NOSIGNAL);
    return;
  }
  forget(row);
  peers[gateway].row = reads ? row : NO_ROW;
  send(gateway, call, size, MSG_NOSIGNAL);
}

static void on_reply(int gateway, const uint8_t *reply, long size) {
  long row = peers[gateway].row;
  send(peers[gateway].other, reply, size, MSG_NOSIGNAL);
  if (row != NO_ROW && !by_row[row]) keep(row, reply, size);
}

static void join(int file, int other, int is_client) {
  peers[file].other = other, peers[file].is_client = is_client, peers[file].received = 0;
}

int main(int count, char **arguments) {
  require(count == 6, "usage");
  counts = map_file(arguments[4], NULL);
  slots = calloc(capacity = atol(arguments[5]), sizeof *slots);
  int listener = listen_on(arguments[1]);
  for (;;)
    for (int i = epoll_wait(poller, events, EVENTS, -1); i-- > 0;) {
      int file = events[i].data.fd;
      if (file == listener) {
        int client = watch(accept(listener, NULL, NULL));
        int gateway = connect_to(arguments[2], arguments[3]);
        join(client, gateway, 1), join(gateway, client, 0);
        continue;
      }
      uint8_t *message = peers[file].message;
      long size = peers[file].received, more = read(file, message + size, ROOM - size);
      if (more <= 0) {
        close(file), close(peers[file].other);
        break; /* The remaining events may include the other file. */
      }
      peers[file].received = size += more;
      if (examine(message, size) == PARTIAL) continue;
      peers[file].received = 0;
      (peers[file].is_client ? on_call : on_reply)(file, message, size);
    }
}
