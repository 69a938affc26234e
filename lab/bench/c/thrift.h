/* Whether an unframed Thrift message, binary or compact, has all arrived. The peer is trusted.
 * A read past the end gives zeros, which close every struct, and leaves `at` past the end. */
typedef struct {
  const uint8_t *bytes;
  long at, size;
} Reader;

static inline unsigned take(Reader *r) { return r->at++ < r->size ? r->bytes[r->at - 1] : 0; }

static inline uint32_t take_i32(Reader *r) {
  uint32_t value = 0;
  if ((r->at += 4) <= r->size) memcpy(&value, r->bytes + r->at - 4, 4);
  return ntohl(value);
}

static inline uint64_t take_varint(Reader *r) {
  uint64_t value = 0;
  for (unsigned shift = 0, part = 0x80; part & 0x80; shift += 7)
    value |= (uint64_t)((part = take(r)) & 0x7f) << shift;
  return value;
}

static void pass_binary(Reader *r, unsigned type) {
  unsigned first, second;
  long count;
  switch (type) {
  case 2: case 3: r->at += 1; break;
  case 6: r->at += 2; break;
  case 8: r->at += 4; break;
  case 4: case 10: r->at += 8; break;
  case 11: count = take_i32(r), r->at += count; break;
  case 12:
    while ((first = take(r))) r->at += 2, pass_binary(r, first);
    break;
  case 13:
    first = take(r), second = take(r);
    for (count = take_i32(r); count--;) pass_binary(r, first), pass_binary(r, second);
    break;
  default:
    first = take(r);
    for (count = take_i32(r); count--;) pass_binary(r, first);
  }
}

static void pass_compact(Reader *r, unsigned type) {
  unsigned head;
  long count;
  switch (type) {
  case 1: case 2: case 3: r->at += 1; break;
  case 4: case 5: case 6: take_varint(r); break;
  case 7: r->at += 8; break;
  case 8: count = take_varint(r), r->at += count; break;
  case 12:
    while ((head = take(r))) {
      if (head < 16) take_varint(r);
      if ((head & 15) > 2) pass_compact(r, head & 15);
    }
    break;
  case 11:
    count = take_varint(r), head = count ? take(r) : 0;
    while (count--) pass_compact(r, head >> 4), pass_compact(r, head & 15);
    break;
  default:
    head = take(r);
    for (count = head >> 4 == 15 ? take_varint(r) : head >> 4; count--;) pass_compact(r, head & 15);
  }
}

/* PARTIAL until it is whole. Then RESULT for a reply with no exception, and OTHER for the rest. */
enum { PARTIAL, RESULT, OTHER };

static inline int examine(const uint8_t *bytes, long size) {
  Reader r = {bytes, 0, size};
  int compact = bytes[0] == 0x82, replies;
  if (compact) {
    r.at = 1, replies = take(&r) >> 5 == 2;
    take_varint(&r), pass_compact(&r, 8);
  } else {
    replies = (take_i32(&r) & 0xff) == 2;
    pass_binary(&r, 11), r.at += 4;
  }
  const uint8_t *body = bytes + r.at;
  (compact ? pass_compact : pass_binary)(&r, 12);
  if (r.at > size) return PARTIAL;
  int field = !body[0] ? 0 : compact ? body[0] >> 4 || body[1] : body[2];
  return replies && !field ? RESULT : OTHER;
}
