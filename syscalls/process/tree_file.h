/* A Tool that keeps the file of support/tree.h, and passes it on through fork and exec. */
#pragma once

void tree_file_register(void);
