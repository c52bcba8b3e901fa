/* What Linux tells a program about its CPU. Free every string from here with g_free(). */
#pragma once

#include "frontend/config.h"

uint64_t cpu_info_hwcap(const CpuModel *model);
uint64_t cpu_info_hwcap2(const CpuModel *model);
/* The text of /proc/cpuinfo. */
char *cpu_info_text(const CpuModel *model, unsigned processors);
/* What Linux answers when a program reads the ID registers. */
IdRegisters cpu_info_id_registers(const CpuModel *model);
/* What `-cpu help` prints. */
char *cpu_info_help(void);
