/* Hands each option to the part that it concerns, and starts the guest. */
#include "cli/explore.h"
#include "cli/explore_journal.h"
#include "cli/launch.h"
#include "cli/options.h"
#include "cli/output.h"
#include "cli/report_output.h"
#include "debug/gdb/server.h"
#include "debug/log.h"
#include "debug/report/recorder.h"
#include "debug/schedule_report.h"
#include "debug/symbols.h"
#include "htm/settings.h"
#include "runtime/memory/guest_memory.h"
#include "runtime/runtime.h"
#include "runtime/schedule/cores.h"
#include "syscalls/calls/io_uring.h"
#include "syscalls/calls/trace.h"
#include "syscalls/loader/cpu_info.h"
#include "syscalls/process/first_touch.h"
#include "syscalls/process/keeping.h"
#include "syscalls/process/tree_file.h"
#include "syscalls/scheduled/scheduled.h"
#include "tcg-lite/x86/code.h"
#include "tcg-lite/x86/features.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>

static Options options;
static BinfmtStart binfmt;
static GArray *plan;
static Journal *journal;

static void check_usage(const char *message)
{
    if (message)
        linux_refuse(EXIT_USAGE, "%s", message);
}

static _Noreturn void print_and_exit(const char *text)
{
    if (fputs(text, stdout) < 0 || fflush(stdout) != 0)
        linux_refuse(EXIT_USAGE, "standard output cannot be written (%s); send it elsewhere", strerror(errno));
    exit(EXIT_SUCCESS);
}

/* 0 if the option is absent. */
static uint64_t number_of(OptionId id, uint64_t least, uint64_t most)
{
    uint64_t number = 0;
    if (options.values[id])
        check_usage(options_number(&options, id, least, most, &number));
    return number;
}

/* The same for an option that takes one of a few numbers. Their list ends with 0. */
static uint64_t choice_of(OptionId id, const uint64_t *choices, const char *usage)
{
    uint64_t number = number_of(id, 0, UINT64_MAX);
    while (*choices && *choices != number)
        choices++;
    check_usage(options.values[id] && !*choices ? usage : NULL);
    return number;
}

/* The guest may change the working folder before the path is next used. */
static void make_absolute(OptionId id)
{
    if (options.values[id] && !g_path_is_absolute(options.values[id])) {
        g_autofree char *folder = g_get_current_dir();
        options.values[id] = g_build_filename(folder, options.values[id], NULL);
    }
}

static void answer_questions(unsigned log_items)
{
    if (options.values[OPTION_HELP] || options.values[OPTION_LONG_HELP])
        print_and_exit(options_help());
    if (options.values[OPTION_VERSION])
        print_and_exit("tmemu version " TMEMU_VERSION "\n");
    if (g_strcmp0(options.values[OPTION_CPU], "help") == 0 || g_strcmp0(options.values[OPTION_CPU], "?") == 0)
        print_and_exit(cpu_info_help());
    if (log_items & LOG_HELP)
        print_and_exit(log_help());
}

static _Noreturn void refuse_transactions(void)
{
    linux_refuse(
        EXIT_CANNOT_RUN,
        "there is no room for a thread's transactions; %s, or ask for less with --tx-read-set and --tx-write-set",
        linux_memory_remedy());
}

static TranslatorConfig configure_machines(void)
{
    TranslatorConfig config = config_default();

    if (!x86_host_is_v2())
        linux_refuse(EXIT_CANNOT_RUN, "this processor lacks SSE4.2 or POPCNT; tmemu needs x86-64-v2");
    if (!x86_detect_features(options.values[OPTION_HOST_WITHOUT], &config.host_features)) {
#define X(constant, name) name ", "
        check_usage("--host-without takes " X86_FEATURES(X) "with commas between them, or all");
#undef X
    }
    if (options.values[OPTION_CPU])
        check_usage(cpu_parse_model(options.values[OPTION_CPU], &config.cpu));
    if (!x86_host_has_atomic_vectors())
        config.cpu.unannounced |= config.cpu.features & FEATURE_BIT(FEATURE_LSE2);
    config.ids = cpu_info_id_registers(&config.cpu);
    htm_settings.has_eager_conflicts = options.values[OPTION_CORES];
    check_usage(htm_configure(&(HtmOptions){ .granule = options.values[OPTION_GRANULE],
                                             .read_set = options.values[OPTION_TX_READ_SET],
                                             .write_set = options.values[OPTION_TX_WRITE_SET],
                                             .ways = options.values[OPTION_TX_WAYS],
                                             .conflicts = options.values[OPTION_TX_CONFLICTS],
                                             .tx_fail = options.values[OPTION_TX_FAIL],
                                             .stxr_fail = options.values[OPTION_STXR_FAIL] }));
    htm_settings.on_no_memory = refuse_transactions;
    if (options.values[OPTION_SEED])
        htm_settings.seed = number_of(OPTION_SEED, 0, UINT64_MAX);
    config.granule_bits = htm_settings.granule_bits;
    config.fails_exclusives = htm_settings.stxr_fail != 0;
    return config;
}

/* In microseconds; 0 for none. */
static int64_t time_limit(void)
{
    const char *text = options.values[OPTION_TIME_LIMIT];
    char *end;
    double seconds = text ? g_ascii_strtod(text, &end) : 0;
    if (text && (end == text || *end || !(seconds >= 0 && seconds <= INT32_MAX)))
        check_usage(g_strdup_printf("--time-limit takes a number of seconds, not '%s'", text));
    return seconds > 0 ? MAX((int64_t)(seconds * G_USEC_PER_SEC), 1) : 0;
}

/* Returns in each run, with the options that replay it. */
static void start_exploring(char **arguments)
{
    Exploration exploration = { .jobs = number_of(OPTION_JOBS, 1, EXPLORE_MOST_JOBS),
                                .keeps_going = options.values[OPTION_KEEP_GOING],
                                .wants_same_output = options.values[OPTION_SAME_OUTPUT],
                                .uses_plans = !options.values[OPTION_CORES],
                                .arguments = arguments,
                                .command = options.command };
    const char *report = options.values[OPTION_REPORT];

    if (!explore_parse_seeds(&exploration, options.values[OPTION_EXPLORE]))
        check_usage(g_strdup_printf("--explore takes a number of seeds, or FROM..TO, not '%s'",
                                    options.values[OPTION_EXPLORE]));
    if (options.values[OPTION_GDB] || (report && *report))
        check_usage("-g and --report=FILE are for one run; add them to the command that --explore prints");
    exploration.has_default_limit = !options.values[OPTION_TIME_LIMIT];
    if (exploration.has_default_limit)
        options.values[OPTION_TIME_LIMIT] = g_strdup_printf("%d", EXPLORE_DEFAULT_SECONDS);
    exploration.time_limit = time_limit();
    keeping_share_with_children();
    Assignment assignment = explore(&exploration);
    options.values[OPTION_SCHEDULE] = assignment.schedule;
    options.values[OPTION_JOURNAL] = assignment.journal_path;
    journal = assignment.journal;
}

static void configure_schedule(char **arguments)
{
    const bool *is_typed = options.is_on_command_line;

    if (is_typed[OPTION_EXPLORE] && is_typed[OPTION_SCHEDULE])
        check_usage("--explore chooses its own seeds; leave out either it or --schedule");
    if (options.values[OPTION_EXPLORE] && !is_typed[OPTION_SCHEDULE])
        start_exploring(arguments);
    else if (is_typed[OPTION_JOBS] || is_typed[OPTION_KEEP_GOING] || is_typed[OPTION_SAME_OUTPUT])
        check_usage("--jobs, --keep-going and --same-output need --explore");
    else if (options.values[OPTION_JOURNAL] && options.resumed_state && !is_privileged())
        journal = journal_attach(options.values[OPTION_JOURNAL]);
    if (options.values[OPTION_CORES] && !options.values[OPTION_SCHEDULE])
        options.values[OPTION_SCHEDULE] = options.values[OPTION_SEED] ? options.values[OPTION_SEED] : "0";
    if (!options.values[OPTION_SCHEDULE]) {
        if (htm_settings.has_eager_conflicts)
            check_usage("--tx-conflicts=eager needs --cores, --schedule or --explore");
        if (options.values[OPTION_TIME_LIMIT])
            check_usage("--time-limit needs --schedule or --explore");
        if (options.values[OPTION_WEAK_MEMORY])
            check_usage("--weak-memory needs --schedule or --explore");
        return;
    }
    if (!strchr(options.values[OPTION_SCHEDULE], ':'))
        htm_settings.seed = number_of(OPTION_SCHEDULE, 0, UINT64_MAX);
    else if (options.values[OPTION_CORES])
        check_usage("with --cores, --schedule takes only a seed");
    else if (!(plan = plan_parse(options.values[OPTION_SCHEDULE], &htm_settings.seed)))
        check_usage("--schedule takes SEED, or SEED:PLAN just as --explore has printed it");
}

/* Returns whether something must see each translation being made. */
static bool start_runtime(const TranslatorConfig *config, unsigned log_items, uint64_t memory_limit)
{
    RuntimeOptions runtime = {
        .config = *config,
        .code_cache_size = number_of(OPTION_CODE_CACHE, X86_MIN_CODE_SIZE, X86_MAX_CODE_SIZE),
        .memory_limit = memory_limit,
        .hot_threshold = number_of(OPTION_HOT_THRESHOLD, 1, INT32_MAX),
        .interpret = options.values[OPTION_INTERPRET],
        .verify = options.values[OPTION_VERIFY_IR],
    };
    const char *log_path = options.values[OPTION_LOG_FILE];
    /* After execve() the guest may no longer be allowed to write there, and must run all the same. */
    if (log_path && !output_open_log(log_path, options.resumed_state) && !options.resumed_state)
        check_usage(
            g_strdup_printf("the log %s cannot be written (%s); name another with -D", log_path, strerror(errno)));
    log_init(&(LogOptions){ .items = log_items,
                            .write_log = output_write_log,
                            .write_perf_map = options.values[OPTION_PERF_MAP] ? output_write_perf_map : NULL,
                            .describe_address = symbols_describe },
             &runtime);
    bool has_started = runtime_init(&runtime);
    if (!has_started && (errno == EACCES || errno == EPERM))
        linux_refuse(EXIT_CANNOT_RUN,
                     "this system forbids memory that is both writable and executable, which translated "
                     "code needs; allow tmemu that, as with SELinux's execmem");
    if (!has_started)
        linux_refuse(EXIT_CANNOT_RUN, "there is no room for translated code; ask for less with --code-cache, or %s",
                     linux_memory_remedy());
    return runtime.interpret || runtime.verify || runtime.on_translation;
}

static void start_keeping(unsigned log_items, bool needs_fresh_code)
{
    const uint64_t default_limit = 1 << 30, least_limit = 64 << 10;
    bool is_off = g_strcmp0(options.values[OPTION_DISK_CACHE], "off") == 0;
    uint64_t limit = number_of(OPTION_DISK_CACHE_SIZE, least_limit, UINT64_C(1) << 50);

    if (g_strcmp0(options.values[OPTION_DISK_CACHE], "") == 0)
        check_usage("--disk-cache takes a folder, or off");
    if (!is_off)
        make_absolute(OPTION_DISK_CACHE);
    keeping_register(&(KeepingOptions){ .is_off = is_off || needs_fresh_code || is_privileged(),
                                        .folder = options.values[OPTION_DISK_CACHE],
                                        .limit = limit ? limit : default_limit,
                                        .is_resumed = options.resumed_state,
                                        .write_log = log_items & LOG_CACHE ? output_write_log : NULL });
}

static void start_recording(unsigned log_items)
{
    if (log_items & LOG_TME)
        recorder_start(&(RecorderOptions){ .write_log = output_write_log });
    if (!options.values[OPTION_REPORT] && !options.values[OPTION_FAIL_ON_FINDING])
        return;
    if (options.values[OPTION_REPORT] && options.values[OPTION_REPORT][0])
        make_absolute(OPTION_REPORT);
    /* The variable reaches every tmemu that a test suite starts, and none of them knows of the others. */
    ReportOptions report = { .program = options.command[0],
                             .path = options.values[OPTION_REPORT],
                             .may_replace = options.is_on_command_line[OPTION_REPORT],
                             .fails_on_finding = options.values[OPTION_FAIL_ON_FINDING],
                             .inherited_state = options.values[OPTION_REPORT_STATE] };
    check_usage(report_output_start(&report, &options.values[OPTION_REPORT_STATE]));
}

static void start_explaining(void)
{
    char **user_stream = &options.values[OPTION_USER_STREAM];
    const char *when = options.values[OPTION_EXPLAIN_CRASHES] ? options.values[OPTION_EXPLAIN_CRASHES] : "auto";
    bool is_auto = strcmp(when, "auto") == 0, is_never = strcmp(when, "never") == 0;

    if (!is_auto && !is_never && strcmp(when, "always") != 0)
        check_usage(g_strdup_printf("--explain-crashes takes auto, always or never, not '%s'", when));
    if (is_auto && !*user_stream)
        *user_stream = output_identify_error_stream();
    /* Registers may hold what the user is not allowed to read. */
    output_register_explainer(&(ExplainerOptions){ .writes_cores = !is_privileged(),
                                                   .explains_crashes = !is_privileged() && !is_never,
                                                   .only_stream = is_auto ? *user_stream : NULL });
}

static void start_failing_first_touches(void)
{
    const char *how = options.values[OPTION_TX_FIRST_TOUCH];

    if (g_strcmp0(how, "fail") == 0)
        first_touch_register();
    else if (how && strcmp(how, "commit") != 0)
        check_usage(g_strdup_printf("--tx-first-touch takes commit or fail, not '%s'", how));
}

/* Tools hear of each event in this order. So a line of -strace is complete before a debugger stops the thread. */
static void start_tools(unsigned log_items, bool needs_fresh_code)
{
    /* This needs the runtime at the end, which the report stops for good. */
    start_keeping(log_items, needs_fresh_code);
    start_explaining();
    tree_file_register();
    seccomp_register();
    rseq_register();
    io_uring_register_tool();
    start_failing_first_touches();
    if (options.values[OPTION_STRACE] || log_items & LOG_SYSCALLS)
        trace_register(output_write_log);
    if (options.values[OPTION_GDB])
        check_usage(gdb_server_configure(options.values[OPTION_GDB], options.values[OPTION_SCHEDULE]));
    if (options.values[OPTION_SCHEDULE])
        scheduled_register(&(SchedulerOptions){ .seed = htm_settings.seed,
                                                .plan = plan,
                                                .journal = journal,
                                                .keeps_tx_fail = options.values[OPTION_TX_FAIL],
                                                .keeps_stxr_fail = options.values[OPTION_STXR_FAIL],
                                                .has_weak_memory = options.values[OPTION_WEAK_MEMORY],
                                                .is_debugged = options.values[OPTION_GDB],
                                                .cores = number_of(OPTION_CORES, 1, MOST_CORES),
                                                .time_limit = time_limit() });
    else if (log_items & LOG_SCHEDULE)
        check_usage("-d schedule needs --schedule or --explore");
    journal_register(journal);
    schedule_report_init(log_items & LOG_SCHEDULE ? output_write_log : NULL);
    start_recording(log_items);
}

static _Noreturn void start_launching(char **arguments)
{
    static const OptionId paths[] = { OPTION_SYSROOT, OPTION_LOG_FILE, OPTION_REPORT, OPTION_DISK_CACHE };

    for (size_t i = 0; i < G_N_ELEMENTS(paths); i++) {
        const char *value = options.values[paths[i]];
        if (value && *value && !(paths[i] == OPTION_DISK_CACHE && strcmp(value, "off") == 0))
            make_absolute(paths[i]);
    }
    launch(&options, arguments);
}

/* After execve() the program's path comes before its own argv[0]. */
static char **guest_arguments(void)
{
    if (options.resumed_state || binfmt.has_argv0)
        return options.command[1] ? options.command + 1 : options.command;
    if (!options.values[OPTION_ARGV0])
        return options.command;
    char **arguments = g_strdupv(options.command);
    arguments[0] = options.values[OPTION_ARGV0];
    return arguments;
}

/* What the kernel passes is the guest's command and no option, even if its name begins with a dash. */
static void read_options(int argc, char **argv)
{
    if (is_privileged())
        options_remove_variables(environ);
    binfmt = binfmt_examine(argc, argv);
    check_usage(options_parse(&options, binfmt.is_by_kernel ? argv + argc : argv + (argc > 0), environ));
    if (binfmt.is_by_kernel) {
        options.command = argv + 1;
        options.values[OPTION_HAS_BINFMT] = "";
    }
}

int main(int argc, char **argv)
{
    read_options(argc, argv);
    unsigned log_items = 0;
    if (options.values[OPTION_LOG_ITEMS])
        check_usage(log_parse_items(options.values[OPTION_LOG_ITEMS], &log_items));
    answer_questions(log_items);
    TranslatorConfig config = configure_machines();
    if (!options.command[0])
        check_usage("no program to run; see tmemu -h");
    if (options.values[OPTION_LAUNCH] && !binfmt.is_by_kernel)
        start_launching(argv);
    configure_schedule(argv);

    /* An empty -L is how QEMU's users turn its default off. */
    if (g_strcmp0(options.values[OPTION_SYSROOT], "") == 0)
        options.values[OPTION_SYSROOT] = "/";
    make_absolute(OPTION_SYSROOT);
    make_absolute(OPTION_LOG_FILE);
    static LinuxOptions run;
    run = (LinuxOptions){
        .program = options.command[0],
        .arguments = guest_arguments(),
        .environment = options.environment,
        .sysroot = options.values[OPTION_SYSROOT],
        .release = options.values[OPTION_RELEASE],
        .stack_size = number_of(OPTION_STACK_SIZE, 1, UINT64_C(1) << 40),
        .memory_limit = linux_take_over_limits(),
        .page_size =
            choice_of(OPTION_PAGE_SIZE, (uint64_t[]){ 4096, 16384, 65536, 0 }, "-p takes 4096, 16384 or 65536"),
        .address_bits =
            choice_of(OPTION_VA_BITS, (uint64_t[]){ 39, 42, 47, 48, 0 }, "--va-bits takes 39, 42, 47 or 48"),
        .is_seeded = options.values[OPTION_SEED] || options.values[OPTION_SCHEDULE],
        .seed = htm_settings.seed,
        .resumed_state = options.resumed_state,
        .binfmt = binfmt,
        .has_binfmt = options.values[OPTION_HAS_BINFMT],
    };
    bool needs_fresh_code = start_runtime(&config, log_items, run.memory_limit);
    start_tools(log_items, needs_fresh_code);
    run.inherited_options = options_inherited(&options);
    linux_run(&run);
}
