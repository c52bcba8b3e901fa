/* io_uring, as in Linux 6.12. */
#pragma once

void io_uring_register_tool(void);
