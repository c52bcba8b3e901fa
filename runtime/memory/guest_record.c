/*
 * The guest's mappings, as a treap: a search tree by address, and a heap by a hash of each node's number.
 *
 * Invariant: while its version is even, the entries are disjoint and not empty, and neighbours that touch differ. The
 * one writer makes the version odd while it edits. Readers take no lock: they read again if it was odd or has changed.
 * Nodes never move, so even a reader that sees half an edit stays among them.
 * Tested by tests/runtime/test_guest_memory.c.
 */
#include "runtime/memory/guest_record.h"

#include <glib.h>
#include <sched.h>
#include <stdatomic.h>

enum {
    CAPACITY = 1 << 18, /* Four times the kernel's default limit. Nodes cost nothing until they are used. */
    MOST_PIECES = 3,    /* An edit leaves what was before it, itself, and what was after it. */
};

typedef uint32_t Tree; /* The number of its root, or 0 if it is empty. */

typedef struct Node {
    GuestMapping mapping;
    Tree below, above;
    uint64_t start, end, widest_gap; /* Of the whole tree from here down. Only the writer reads these. */
} Node;

static Node nodes[CAPACITY];
static Tree root, spares; /* The spare nodes are linked by `above`. */
static uint32_t nodes_used, nodes_ever_used;
static _Atomic uint64_t totals[MAPPING_FLAGS + 1]; /* In bytes, by flags. */
atomic_uint guest_record_version, guest_record_sharing_version;

static unsigned current_version(void)
{
    return atomic_load_explicit(&guest_record_version, memory_order_acquire);
}

bool guest_memory_next(uint64_t address, GuestMapping *mapping)
{
    for (;; sched_yield()) {
        unsigned version = current_version();
        Tree found = 0;
        for (Tree tree = root; tree && version % 2 == 0 && current_version() == version;) {
            bool ends_above = nodes[tree].mapping.end > address;
            found = ends_above ? tree : found;
            tree = ends_above ? nodes[tree].below : nodes[tree].above;
        }
        *mapping = nodes[found].mapping;
        atomic_thread_fence(memory_order_acquire);
        if (version % 2 == 0 && current_version() == version)
            return found;
    }
}

bool guest_memory_has(uint64_t start, uint64_t length, unsigned flags)
{
    uint64_t end = start + length;
    if (end < start)
        return false;
    for (GuestMapping mapping; start < end; start = mapping.end)
        if (!guest_memory_next(start, &mapping) || mapping.start > start || (mapping.flags & flags) != flags)
            return false;
    return true;
}

uint64_t guest_memory_shared_place(uint64_t address)
{
    GuestMapping mapping;

    address = guest_address(address);
    if (!guest_memory_next(address, &mapping) || mapping.start > address || !(mapping.flags & MAPPING_SHARED))
        return 0;
    return (address + mapping.place_bias) | UINT64_C(1) << 63;
}

uint64_t guest_memory_total(unsigned with, unsigned without)
{
    uint64_t total = 0;

    for (unsigned flags = 0; flags <= MAPPING_FLAGS; flags++)
        total += (flags & (with | without)) == with ? totals[flags] : 0;
    return total;
}

bool guest_record_has_room(void)
{
    return nodes_used + 2 * MOST_PIECES < CAPACITY;
}

/* MurmurHash3's finaliser. */
static uint32_t priority(Tree tree)
{
    tree = (tree ^ tree >> 16) * 0x85ebca6b;
    tree = (tree ^ tree >> 13) * 0xc2b2ae35;
    return tree ^ tree >> 16;
}

/* Brings a node's summary up to date with its children's. */
static Tree summarise(Tree tree)
{
    Node *node = &nodes[tree];
    const Node *below = &nodes[node->below], *above = &nodes[node->above];

    node->start = node->below ? below->start : node->mapping.start;
    node->end = node->above ? above->end : node->mapping.end;
    node->widest_gap = MAX(below->widest_gap, above->widest_gap);
    if (node->below)
        node->widest_gap = MAX(node->widest_gap, node->mapping.start - below->end);
    if (node->above)
        node->widest_gap = MAX(node->widest_gap, above->start - node->mapping.end);
    return tree;
}

static uint64_t highest_gap(Tree tree, uint64_t floor, uint64_t ceiling, uint64_t length)
{
    const Node *node = &nodes[tree];

    if (ceiling < floor + length)
        return 0;
    if (!tree)
        return ceiling;
    if (node->widest_gap < length && node->start < floor + length && ceiling < node->end + length)
        return 0;
    uint64_t end = highest_gap(node->above, MAX(floor, node->mapping.end), ceiling, length);
    return end ? end : highest_gap(node->below, floor, MIN(ceiling, node->mapping.start), length);
}

uint64_t guest_record_highest_gap(uint64_t floor, uint64_t ceiling, uint64_t length)
{
    return length <= ceiling ? highest_gap(root, floor, ceiling, length) : 0;
}

/* `low` gets the entries that start below the address, and `high` the rest. */
static void split(Tree tree, uint64_t address, Tree *low, Tree *high)
{
    if (!tree) {
        *low = *high = 0;
    } else if (nodes[tree].mapping.start < address) {
        split(nodes[tree].above, address, &nodes[tree].above, high);
        *low = summarise(tree);
    } else {
        split(nodes[tree].below, address, low, &nodes[tree].below);
        *high = summarise(tree);
    }
}

static Tree join(Tree low, Tree high)
{
    if (!low || !high)
        return low | high;
    if (priority(low) > priority(high)) {
        nodes[low].above = join(nodes[low].above, high);
        return summarise(low);
    }
    nodes[high].below = join(low, nodes[high].below);
    return summarise(high);
}

static Tree new_node(GuestMapping mapping)
{
    Tree tree = spares ? spares : ++nodes_ever_used;

    spares = nodes[tree].above;
    nodes[tree] = (Node){ .mapping = mapping };
    nodes_used++;
    totals[mapping.flags] += mapping.end - mapping.start;
    return summarise(tree);
}

static void discard(Tree tree)
{
    if (!tree)
        return;
    Node *node = &nodes[tree];
    discard(node->below);
    discard(node->above);
    totals[node->mapping.flags] -= node->mapping.end - node->mapping.start;
    nodes_used--;
    node->above = spares;
    spares = tree;
}

static size_t append_piece(GuestMapping *pieces, size_t used, GuestMapping piece)
{
    if (piece.flags == MAPPING_ABSENT)
        return used;
    GuestMapping *last = used > 0 ? &pieces[used - 1] : NULL;
    if (last && last->end == piece.start && last->flags == piece.flags && last->place_bias == piece.place_bias) {
        last->end = piece.end;
        return used;
    }
    pieces[used] = piece;
    return used + 1;
}

void guest_record_set(GuestMapping mapping)
{
    GuestMapping pieces[MOST_PIECES], before, after;
    size_t used = 0;
    bool has_before = mapping.start && guest_memory_next(mapping.start - 1, &before) && before.start < mapping.start;

    if (has_before) {
        before.end = mapping.start;
        used = append_piece(pieces, used, before);
    }
    used = append_piece(pieces, used, mapping);
    if (guest_memory_next(mapping.end, &after) && after.start <= mapping.end) {
        after.start = mapping.end;
        used = append_piece(pieces, used, after);
    }

    Tree low, touched, high;
    uint64_t shared_before = guest_memory_total(MAPPING_SHARED, 0);
    atomic_fetch_add(&guest_record_version, 1);
    split(root, has_before ? before.start : mapping.start, &low, &high);
    split(high, mapping.end + 1, &touched, &high);
    discard(touched);
    for (size_t i = 0; i < used; i++)
        low = join(low, new_node(pieces[i]));
    root = join(low, high);
    atomic_fetch_add(&guest_record_version, 1);
    if ((mapping.flags != MAPPING_ABSENT && mapping.flags & MAPPING_SHARED) ||
        guest_memory_total(MAPPING_SHARED, 0) != shared_before)
        guest_record_sharing_version++;
}

/* The copy is another process's, so no number in it is trusted. */
static void append_in_order(GArray *mappings, Node *copy, uint32_t count, Tree tree)
{
    if (!tree || tree >= count)
        return;
    Node node = copy[tree];
    copy[tree].below = copy[tree].above = 0;
    append_in_order(mappings, copy, count, node.below);
    g_array_append_val(mappings, node.mapping);
    append_in_order(mappings, copy, count, node.above);
}

GArray *guest_record_copy(bool (*read)(void *context, void *to, const void *variable, size_t size), void *context)
{
    enum {
        MOST_TRIES = 1000
    };
    unsigned before, after;
    uint32_t highest;
    Tree top;

    for (int tries = 0; tries < MOST_TRIES; tries++, sched_yield()) {
        if (!read(context, &before, &guest_record_version, sizeof before) || !read(context, &top, &root, sizeof top) ||
            !read(context, &highest, &nodes_ever_used, sizeof highest) || highest >= CAPACITY)
            return NULL;
        g_autofree Node *copy = g_new(Node, highest + 1);
        if (!read(context, copy, nodes, (highest + 1) * sizeof *copy) ||
            !read(context, &after, &guest_record_version, sizeof after))
            return NULL;
        if (before == after && before % 2 == 0) {
            GArray *mappings = g_array_new(false, false, sizeof(GuestMapping));
            append_in_order(mappings, copy, highest + 1, top);
            return mappings;
        }
    }
    return NULL;
}
