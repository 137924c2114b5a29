/* Preloaded into the bridge: looks up names that end in ".test" in the file $NAME_SERVICE.
   It holds the seconds that an answer takes, and the addresses. While it is empty, nothing answers. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <netdb.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

int getaddrinfo(const char *host, const char *port, const struct addrinfo *hints,
                struct addrinfo **found) {
    __typeof__(getaddrinfo) *real = dlsym(RTLD_NEXT, "getaddrinfo");
    const char *suffix = host ? strrchr(host, '.') : NULL;
    if (!suffix || strcmp(suffix, ".test")) return real(host, port, hints, found);

    FILE *file;
    unsigned seconds;
    while (fscanf(file = fopen(getenv("NAME_SERVICE"), "re"), "%u", &seconds) != 1) {
        fclose(file);
        usleep(200000);
    }
    sleep(seconds);
    char address[64];
    struct addrinfo **end = found;
    *found = NULL;
    while (fscanf(file, "%63s", address) == 1 && !real(address, port, hints, end))
        while (*end) end = &(*end)->ai_next;
    fclose(file);
    return *found ? 0 : EAI_NONAME;
}
