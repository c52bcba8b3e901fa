/* bytecode COUNT: a stack machine, dispatched by a switch, adds up the lengths of Collatz sequences. */
#include "bench/bench.h"

typedef enum Opcode {
    PUSH,
    LOAD,
    STORE,
    ADD,
    MULTIPLY,
    AND,
    SHIFT_RIGHT,
    LESS,
    JUMP,
    JUMP_IF_ZERO,
    CALL,
    RETURN,
    HALT,
} Opcode;

typedef struct Instruction {
    uint8_t opcode;
    int16_t operand;
} Instruction;

enum {
    START,
    VALUE,
    STEPS,
    VARIABLE_COUNT
};

enum {
    NEXT_START = 0,
    NEXT_STEP = 8,
    FINISHED = 19,
    STEP = 20,
    HALVE = 30,
};

/* clang-format off */
static const Instruction collatz[] = {
    [NEXT_START] = { LOAD, START }, { JUMP_IF_ZERO, FINISHED }, { LOAD, START }, { STORE, VALUE },
                   { LOAD, START }, { PUSH, -1 }, { ADD, 0 }, { STORE, START },
    [NEXT_STEP]  = { PUSH, 1 }, { LOAD, VALUE }, { LESS, 0 }, { JUMP_IF_ZERO, NEXT_START },
                   { CALL, STEP }, { STORE, VALUE },
                   { LOAD, STEPS }, { PUSH, 1 }, { ADD, 0 }, { STORE, STEPS }, { JUMP, NEXT_STEP },
    [FINISHED]   = { HALT, 0 },
    [STEP]       = { LOAD, VALUE }, { PUSH, 1 }, { AND, 0 }, { JUMP_IF_ZERO, HALVE },
                   { LOAD, VALUE }, { PUSH, 3 }, { MULTIPLY, 0 }, { PUSH, 1 }, { ADD, 0 }, { RETURN, 0 },
    [HALVE]      = { LOAD, VALUE }, { PUSH, 1 }, { SHIFT_RIGHT, 0 }, { RETURN, 0 },
};
/* clang-format on */

static void interpret(const Instruction *program, int64_t *variables)
{
    static int64_t stack[16];
    static const Instruction *callers[16];
    int64_t *top = stack;
    const Instruction **caller = callers;

    for (const Instruction *next = program;;) {
        Instruction now = *next++;

        switch (now.opcode) {
        case PUSH:
            *++top = now.operand;
            break;
        case LOAD:
            *++top = variables[now.operand];
            break;
        case STORE:
            variables[now.operand] = *top--;
            break;
        case ADD:
            top--, top[0] += top[1];
            break;
        case MULTIPLY:
            top--, top[0] *= top[1];
            break;
        case AND:
            top--, top[0] &= top[1];
            break;
        case SHIFT_RIGHT:
            top--, top[0] >>= top[1];
            break;
        case LESS:
            top--, top[0] = top[0] < top[1];
            break;
        case JUMP:
            next = program + now.operand;
            break;
        case JUMP_IF_ZERO:
            if (*top-- == 0)
                next = program + now.operand;
            break;
        case CALL:
            *++caller = next;
            next = program + now.operand;
            break;
        case RETURN:
            next = *caller--;
            break;
        default:
            return;
        }
    }
}

int main(int argc, char **argv)
{
    /* Volatile, so that the compiler cannot specialise the interpreter for its program. */
    const Instruction *volatile program = collatz;
    int64_t variables[VARIABLE_COUNT] = { [START] = argument(argc, argv, 1) };

    interpret(program, variables);
    return print_digest(variables[STEPS]);
}
