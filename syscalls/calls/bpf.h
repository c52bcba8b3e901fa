/* Classic BPF, as far as seccomp allows it. */
#pragma once

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Whether Linux would accept the program. `length` is from 1 to BPF_MAXINSNS. */
bool bpf_is_valid(const struct sock_filter *program, size_t length);
/* The program must be valid. */
uint32_t bpf_run(const struct sock_filter *program, const struct seccomp_data *data);
