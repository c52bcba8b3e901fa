#include "syscalls/tool.h"

Tool *tools;

void tool_register(Tool *tool)
{
    Tool **end = &tools;

    while (*end)
        end = &(*end)->next;
    *end = tool;
    if (tool->observer)
        runtime_add_observer(tool->observer);
    if (tool->htm_listener)
        htm_add_listener(tool->htm_listener);
    if (tool->cpu_listener)
        runtime_add_listener(tool->cpu_listener);
}

int tools_announce(Departure how, int value)
{
    FOR_TOOLS_WITH (tool, departing)
        value = tool->departing(how, value);
    return value;
}
