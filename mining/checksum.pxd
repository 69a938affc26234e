# Inline only: the .py file beside this one is its stand-in, and is not compiled.
cdef extern from *:
    """
    #include <stdint.h>
    static uint32_t palpatine_crc(const char *text, Py_ssize_t size, uint32_t crc) {
        static uint32_t table[4][256];
        const unsigned char *p = (const unsigned char *)text;
        if (!table[0][1])
            for (uint32_t byte = 0; byte < 256; byte++) {
                uint32_t value = byte;
                for (int bit = 1; bit <= 32; bit++) {
                    value = value >> 1 ^ (value & 1 ? 0xEDB88320u : 0);
                    if (bit % 8 == 0) table[bit / 8 - 1][byte] = value;
                }
            }
        crc = ~crc;
        for (; size >= 4; size -= 4, p += 4) {
            crc ^= p[0] | p[1] << 8 | p[2] << 16 | (uint32_t)p[3] << 24;
            crc = table[3][crc & 255] ^ table[2][crc >> 8 & 255] ^ table[1][crc >> 16 & 255]
                ^ table[0][crc >> 24];
        }
        for (; size; size--) crc = table[0][(crc ^ *p++) & 255] ^ crc >> 8;
        return ~crc;
    }
    """
    unsigned int palpatine_crc(const char *text, Py_ssize_t size, unsigned int crc)

cdef inline unsigned int crc(bytes data, unsigned int start) except? 0:
    return palpatine_crc(data, len(data), start)
