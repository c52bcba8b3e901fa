#include "debug/report/report.h"

#include "debug/report/recorder.h"

#include <unistd.h>

void report_gather(Report *report, const char *program, const char *ending)
{
    *report = (Report){ .program = program, .pid = getpid(), .ending = ending, .microseconds = recorder_flush() };
    report->sites = rank_sites();
    report->findings = find_findings(report->sites);
    for (unsigned i = 0; i < report->sites->len; i++) {
        const Site *site = report->sites->pdata[i];
        site_counts_add(&report->totals.counts, &site->counts);
        report->totals.wasted_instructions += site->wasted_instructions;
        for (Cause cause = 0; cause < CAUSE_COUNT; cause++)
            report->totals.failures[cause] += site->failures[cause];
    }
}

void report_clear(Report *report)
{
    g_ptr_array_unref(report->sites);
    g_ptr_array_unref(report->findings);
}
