// Takes the CRC-32 and the FNV-1a hash of a megabyte, again and again.
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

static uint8_t bytes[1 << 20];
static uint32_t table[256];

int main(int argc, char **argv) {
    if (argc != 2) return 2;
    for (uint32_t at = 0; at < 256; at++) {
        table[at] = at;
        for (int bit = 0; bit < 8; bit++) table[at] = table[at] >> 1 ^ (table[at] & 1) * 0xedb88320;
    }
    for (size_t at = 0; at < sizeof bytes; at++) bytes[at] = at * at >> 7;
    uint32_t crc = -1;
    uint64_t fnv = 0xcbf29ce484222325;
    for (int round = atoi(argv[1]); round > 0; round--) {
        for (size_t at = 0; at < sizeof bytes; at++) crc = crc >> 8 ^ table[(crc ^ bytes[at]) & 255];
        for (size_t at = 0; at < sizeof bytes; at++) fnv = (fnv ^ bytes[at]) * 0x100000001b3;
    }
    printf("%x %llx\n", crc, (unsigned long long)fnv);
}
