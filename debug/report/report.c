#include "debug/report/report.h"

#include "debug/report/ranking.h"
#include "debug/report/recorder.h"
#include "runtime/schedule/cores.h"
#include "syscalls/scheduled/scheduled.h"

#include <unistd.h>

void report_gather(Report *report, const char *program, const char *ending)
{
    *report = (Report){ .program = program, .pid = getpid(), .ending = ending, .microseconds = recorder_flush() };
    report->sites = rank_sites();
    report->locks = rank_locks();
    Findings findings = find_findings(report->sites);
    report->findings = findings.defects;
    report->advice = findings.advice;
    report->cores = scheduled_core_count();
    report->overlap = overlap_measure();
    report->overlap.is_seldom &= !report->cores;
    for (unsigned i = 0; i < report->sites->len; i++)
        site_add(&report->totals, report->sites->pdata[i]);
}

void report_clear(Report *report)
{
    g_ptr_array_unref(report->sites);
    g_ptr_array_unref(report->locks);
    g_ptr_array_unref(report->findings);
    g_ptr_array_unref(report->advice);
}

char *report_caveat(const Report *report)
{
    const Overlap *overlap = &report->overlap;

    if (!overlap->is_seldom)
        return NULL;
    return g_strdup_printf(
        "Its %u threads seldom overlapped: on average %.1f ran transactions at once. With a core each "
        "they may conflict far more, which --cores=%u shows.",
        overlap->threads, overlap->mean, MIN(overlap->threads, (unsigned)MOST_CORES));
}
