#include "syscalls/calls/bpf.h"

#include <string.h>

enum {
    WORD_BITS = 32
};

static bool is_valid_arithmetic(struct sock_filter instruction)
{
    bool is_constant = BPF_SRC(instruction.code) == BPF_K;

    switch (BPF_OP(instruction.code)) {
    case BPF_DIV:
        return !is_constant || instruction.k != 0;
    case BPF_LSH:
    case BPF_RSH:
        return !is_constant || instruction.k < WORD_BITS;
    case BPF_NEG:
        return is_constant;
    default:
        return BPF_OP(instruction.code) <= BPF_XOR && BPF_OP(instruction.code) != BPF_MOD;
    }
}

/* `left` is the number of instructions after this one. */
static bool is_valid_instruction(struct sock_filter instruction, size_t left)
{
    switch (instruction.code) {
    case BPF_LD | BPF_ABS:
        return instruction.k < sizeof(struct seccomp_data) && instruction.k % sizeof(uint32_t) == 0;
    case BPF_LD | BPF_MEM:
    case BPF_LDX | BPF_MEM:
    case BPF_ST:
    case BPF_STX:
        return instruction.k < BPF_MEMWORDS;
    case BPF_JMP | BPF_JA:
        return instruction.k < left;
    case BPF_LD | BPF_IMM:
    case BPF_LDX | BPF_IMM:
    case BPF_LD | BPF_LEN:
    case BPF_LDX | BPF_LEN:
    case BPF_MISC | BPF_TAX:
    case BPF_MISC | BPF_TXA:
    case BPF_RET | BPF_K:
    case BPF_RET | BPF_A:
        return true;
    default:
        break;
    }
    if (instruction.code > UINT8_MAX)
        return false;
    if (BPF_CLASS(instruction.code) == BPF_JMP)
        return BPF_OP(instruction.code) >= BPF_JEQ && BPF_OP(instruction.code) <= BPF_JSET && instruction.jt < left &&
               instruction.jf < left;
    return BPF_CLASS(instruction.code) == BPF_ALU && is_valid_arithmetic(instruction);
}

/* Jumps only go forwards, so one pass finds the scratch words that some path leaves unwritten. */
static bool reads_only_written_words(const struct sock_filter *program, size_t length)
{
    uint16_t unwritten[BPF_MAXINSNS + 1] = { UINT16_MAX };

    for (size_t i = 0; i < length; i++) {
        struct sock_filter instruction = program[i];
        uint16_t words = unwritten[i], *next = &unwritten[i + 1];
        if (instruction.code == BPF_ST || instruction.code == BPF_STX)
            words &= ~(1U << instruction.k);
        if (BPF_CLASS(instruction.code) <= BPF_LDX && BPF_MODE(instruction.code) == BPF_MEM &&
            words >> instruction.k & 1)
            return false;
        if (instruction.code == (BPF_JMP | BPF_JA)) {
            next[instruction.k] |= words;
        } else if (BPF_CLASS(instruction.code) == BPF_JMP) {
            next[instruction.jt] |= words;
            next[instruction.jf] |= words;
        } else {
            *next |= words;
        }
    }
    return true;
}

bool bpf_is_valid(const struct sock_filter *program, size_t length)
{
    for (size_t i = 0; i < length; i++)
        if (!is_valid_instruction(program[i], length - i - 1))
            return false;
    return BPF_CLASS(program[length - 1].code) == BPF_RET && reads_only_written_words(program, length);
}

static uint32_t load(struct sock_filter instruction, const struct seccomp_data *data, const uint32_t *scratch)
{
    uint32_t word;

    switch (BPF_MODE(instruction.code)) {
    case BPF_ABS:
        memcpy(&word, (const char *)data + instruction.k, sizeof word);
        return word;
    case BPF_MEM:
        return scratch[instruction.k];
    case BPF_LEN:
        return sizeof *data;
    default:
        return instruction.k;
    }
}

static uint32_t compute(unsigned operation, uint32_t a, uint32_t b)
{
    switch (operation) {
    case BPF_ADD:
        return a + b;
    case BPF_SUB:
        return a - b;
    case BPF_MUL:
        return a * b;
    case BPF_DIV:
        return a / b;
    case BPF_OR:
        return a | b;
    case BPF_AND:
        return a & b;
    case BPF_XOR:
        return a ^ b;
    case BPF_LSH:
        return a << b % WORD_BITS;
    case BPF_RSH:
        return a >> b % WORD_BITS;
    default:
        return -a;
    }
}

static uint32_t jump_distance(struct sock_filter instruction, uint32_t a, uint32_t b)
{
    switch (BPF_OP(instruction.code)) {
    case BPF_JEQ:
        return a == b ? instruction.jt : instruction.jf;
    case BPF_JGT:
        return a > b ? instruction.jt : instruction.jf;
    case BPF_JGE:
        return a >= b ? instruction.jt : instruction.jf;
    case BPF_JSET:
        return a & b ? instruction.jt : instruction.jf;
    default:
        return instruction.k;
    }
}

uint32_t bpf_run(const struct sock_filter *program, const struct seccomp_data *data)
{
    uint32_t a = 0, x = 0, scratch[BPF_MEMWORDS] = { 0 };

    for (;; program++) {
        struct sock_filter instruction = *program;
        uint32_t operand = BPF_SRC(instruction.code) == BPF_X ? x : instruction.k;
        switch (BPF_CLASS(instruction.code)) {
        case BPF_LD:
            a = load(instruction, data, scratch);
            break;
        case BPF_LDX:
            x = load(instruction, data, scratch);
            break;
        case BPF_ST:
            scratch[instruction.k] = a;
            break;
        case BPF_STX:
            scratch[instruction.k] = x;
            break;
        case BPF_ALU:
            if (BPF_OP(instruction.code) == BPF_DIV && operand == 0)
                return 0;
            a = compute(BPF_OP(instruction.code), a, operand);
            break;
        case BPF_JMP:
            program += jump_distance(instruction, a, operand);
            break;
        case BPF_MISC:
            a = x = BPF_MISCOP(instruction.code) == BPF_TAX ? a : x;
            break;
        default:
            return BPF_RVAL(instruction.code) == BPF_A ? a : instruction.k;
        }
    }
}
