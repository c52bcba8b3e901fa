#include "debug/disassemble.h"

#include <criterion/criterion.h>

static void expect_guest(uint32_t word, const char *expected)
{
    g_autoptr(GString) text = g_string_new(NULL);
    disassemble_guest(text, 0x1000, word);
    cr_expect_str_eq(text->str, expected, "%08x is '%s', not '%s'", word, text->str, expected);
}

/* GNU as made each word from its text. */
Test(disassemble, guest_instructions_read_as_they_were_written)
{
    expect_guest(0x91002020, "add x0, x1, #8");
    expect_guest(0x4e284820, "aese v0.16b, v1.16b");
    expect_guest(0xd53bd043, "mrs x3, tpidr_el0");
    expect_guest(0x00000007, "udf #0x7");
    expect_guest(0xd5233065, "tstart x5");
    expect_guest(0xd503307f, "tcommit");
    expect_guest(0xd4600540, "tcancel #0x2a");
    expect_guest(0xd523317f, "ttest xzr");
    expect_guest(0xb8210062, "ldadd w1, w2, [x3]");
    expect_guest(0x38e133e2, "ldsetalb w1, w2, [sp]");
    expect_guest(0xf861807f, "swpl x1, xzr, [x3]");
    expect_guest(0x78a16062, "ldumaxah w1, w2, [x3]");
    expect_guest(0xc8e17c62, "casa x1, x2, [x3]");
    expect_guest(0x08a1fc62, "caslb w1, w2, [x3]");
    expect_guest(0x4862fcc4, "caspal x2, x3, x4, x5, [x6]");
    expect_guest(0x08227cc4, "casp w2, w3, w4, w5, [x6]");
    expect_guest(0xf8bfc041, "ldapr x1, [x2]");
    expect_guest(0x48df7c41, "ldlarh w1, [x2]");
    expect_guest(0x889f7c41, "stllr w1, [x2]");
}

Test(disassemble, branch_targets_are_absolute)
{
    expect_guest(0x17fffffe, "b #0xff8");
}

Test(disassemble, a_word_that_is_no_instruction_is_shown_as_data)
{
    expect_guest(0xffffffff, ".inst 0xffffffff");
}

Test(disassemble, newer_vector_instructions_are_named_from_the_table)
{
    g_autoptr(GString) text = g_string_new(NULL);
    disassemble_guest(text, 0, 0x6e839441); /* udot v1.4s, v2.16b, v3.16b */
    cr_expect(g_str_has_prefix(text->str, "udot") && strstr(text->str, " rn=2"), "it is '%s'", text->str);
}

Test(disassemble, host_code_goes_on_after_a_bad_byte)
{
    static const uint8_t code[] = { 0x48, 0x01, 0xd8, 0x06, 0xc3 };
    g_autoptr(GString) text = g_string_new(NULL);
    g_autofree char *expected =
        g_strdup_printf("  %p:  add rax, rbx\n  %p:  .byte 0x06\n  %p:  ret\n", code, code + 3, code + 4);

    disassemble_host(text, code, sizeof code);
    cr_expect_str_eq(text->str, expected);
}
