// Uses the C library as any program might, and prints what it finds.
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

static void list(const char *path) {
    DIR *folder = opendir(path);
    int count = 0;
    printf("%s:", path);
    for (struct dirent *entry; (entry = readdir(folder)); count++)
        if (count < 5) printf(" %s%s", entry->d_name, entry->d_type == DT_DIR ? "/" : "");
    printf(" (%d)\n", count);
    closedir(folder);
}

static void try_open(const char *path, const char *mode) {
    printf("%s %s: %s\n", mode, path, fopen(path, mode) ? "opened" : "refused");
}

int main(int argc, char **argv) {
    char line[64] = {0};
    printf("%d arguments: %s %s\n", argc, argv[0], argv[1]);
    printf("stdin: %s\n", fgets(line, sizeof line, stdin));
    list("/in");
    list("/in/many/");

    FILE *text = fopen("/in/many/../text", "r");
    fseek(text, -4, SEEK_END);
    long position = ftell(text);
    printf("from %ld: %s\n", position, fgets(line, sizeof line, text));
    printf("pread: %.*s\n", (int)pread(fileno(text), line, 3, 1), line);
    struct stat status;
    stat("/in/text", &status);
    printf("size %lld, regular %d, time %lld\n", status.st_size, S_ISREG(status.st_mode),
           (long long)status.st_mtime);
    printf("access %d, missing %d\n", access("/in/text", R_OK),
           open("/in/none", O_RDONLY) < 0 && errno == ENOENT);

    try_open("in/text", "r");
    try_open("/in/text", "r+");
    try_open("/in/new", "w");
    try_open("/in/../etc/passwd", "r");
    try_open("/etc/passwd", "r");
    try_open("/out/result", "r");

    sleep(3600);
    printf("time %lld, home %d, terminal %d\n", (long long)time(NULL), !!getenv("HOME"), isatty(1));
    printf("entropy %d, root %.3f\n", getentropy(line, 16), sqrt(argc));
    printf("small %d, huge %d\n", !!malloc(1 << 20), !!malloc(1 << 30));
    return 0;
}
