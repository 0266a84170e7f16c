// Writes files through the C library as any program might, and prints what it finds.
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static void save(const char *path, const char *mode, const char *text) {
    FILE *file = fopen(path, mode);
    if (!file || fputs(text, file) < 0 || fclose(file)) abort();
}

static void show(const char *path) {
    char line[64] = {0};
    printf("%s: %s\n", path, fgets(line, sizeof line, fopen(path, "r")));
}

static const char *mode_of(int fd) {
    int mode = fcntl(fd, F_GETFL) & O_ACCMODE;
    return mode == O_RDONLY ? "r" : mode == O_WRONLY ? "w" : "rw";
}

// More names than the library reads at once, removed while they are listed.
static void fill_and_remove(void) {
    char path[64];
    mkdir("/tmp/many", 0777);
    for (int number = 0; number < 1000; number++) {
        sprintf(path, "/tmp/many/%d", number);
        save(path, "w", "x");
    }
    DIR *folder = opendir("/tmp/many");
    int removed = 0;
    for (struct dirent *entry; (entry = readdir(folder));)
        removed += !unlinkat(dirfd(folder), entry->d_name, 0);
    printf("removed %d, folder %d\n", removed, rmdir("/tmp/many"));
}

int main(void) {
    printf("LANG %s\n", getenv("LANG"));
    save("text", "a", ", longer");
    show("text");
    show("/in/text");
    show("/share/text");
    printf("writable: copy %d, input %d\n", !access("text", W_OK), !access("/in/text", W_OK));
    printf("modes: %s %s %s %s\n", mode_of(0), mode_of(open("/in/text", O_RDONLY)),
           mode_of(open("text", O_WRONLY)), mode_of(open("text", O_RDWR)));
    printf("r+ refused %d, ", !fopen("/in/text", "r+") && errno == EROFS);
    printf("w refused %d\n", open("/in/text", O_WRONLY) < 0 && errno == EROFS);
    save("/dev/null", "w", "unseen");
    fill_and_remove();
    int large = open("large", O_WRONLY | O_CREAT, 0666);
    printf("full %d\n", ftruncate(large, 1 << 30) < 0 && errno == ENOSPC);
    return 0;
}
