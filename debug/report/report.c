#include "debug/report/report.h"

#include "debug/report/ranking.h"
#include "debug/report/recorder.h"

#include <unistd.h>

void report_gather(Report *report, const char *program, const char *ending)
{
    *report = (Report){ .program = program, .pid = getpid(), .ending = ending, .microseconds = recorder_flush() };
    report->sites = rank_sites();
    report->findings = find_findings(report->sites);
    for (unsigned i = 0; i < report->sites->len; i++)
        site_add(&report->totals, report->sites->pdata[i]);
}

void report_clear(Report *report)
{
    g_ptr_array_unref(report->sites);
    g_ptr_array_unref(report->findings);
}
