/*
 * Workers count the hits on a site's pages under one elided lock. The counts come out right, but two defects waste the
 * elision. docs/debugging.md finds and fixes them.
 *
 *     aarch64-linux-gnu-gcc -O2 -g -march=armv8-a+tme -pthread page_hits.c -o page_hits
 *     tmemu --report ./page_hits
 */
#include "elided_lock.h"

#include <fcntl.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

enum {
    WORKERS = 4,
    REQUESTS_PER_WORKER = 200000,
    PAGES = 4096,
    MISSING_PAGES = 8,
};

static struct {
    _Alignas(GRANULE) long hits;
} pages[PAGES + MISSING_PAGES];

static struct Worker {
    long served;
} workers[WORKERS];

static int error_log;

static void log_error(void)
{
    static const char line[] = "no such page\n";
    if (write(error_log, line, sizeof line - 1) < 0)
        abort();
}

static void count_hit(struct Worker *worker, int page)
{
    acquire();
    pages[page].hits++;
    worker->served++;
    release();
}

static void count_miss(int page)
{
    acquire();
    pages[page].hits++;
    log_error();
    release();
}

static void *serve(void *worker)
{
    unsigned seed = (struct Worker *)worker - workers;
    for (int i = 0; i < REQUESTS_PER_WORKER; i++) {
        int page = rand_r(&seed) % (PAGES + MISSING_PAGES);
        if (page < PAGES)
            count_hit(worker, page);
        else
            count_miss(page);
    }
    return NULL;
}

int main(void)
{
    pthread_t threads[WORKERS];
    long served = 0;

    error_log = open("/dev/null", O_WRONLY);
    for (int i = 0; i < WORKERS; i++)
        if (pthread_create(&threads[i], NULL, serve, &workers[i]) != 0)
            abort();
    for (int i = 0; i < WORKERS; i++) {
        pthread_join(threads[i], NULL);
        served += workers[i].served;
    }
    printf("%ld pages served\n", served);
    return EXIT_SUCCESS;
}
