/*
 * The protocols of runtime/cpu/sharing.c and htm/shared/table.c, for the Spin model checker.
 *
 * Three processes share two granules, which a commit sets together. The committer first has the memory watched, and may
 * be killed at any step of its commit. A storer stores to the first granule, unguarded until it has pinned the page.
 * An auditor reads both under their locks, and rescues those of a dead holder. Defining one of the NO_ names takes a
 * protection away.
 */
#define FREE 0
#define COMMITTER 1
#define OTHER 2

bool is_announced, is_confirmed;
bool is_running, is_pinned;
byte holder[2];
bit memory[2];
bool is_sealed, is_dead, is_rescuing;

inline rescue(granule) {
    atomic { !is_rescuing -> is_rescuing = true }
#ifndef NO_JOURNAL
    for (entry : 0 .. 1) {
        if
        :: is_sealed && holder[entry] == COMMITTER -> memory[entry] = 1; holder[entry] = FREE
        :: else
        fi
    }
#endif
    atomic { holder[granule] = (holder[granule] == COMMITTER -> FREE : holder[granule]) }
    is_rescuing = false
}

inline take(granule) {
    do
    :: atomic { holder[granule] == FREE -> holder[granule] = OTHER }; break
#ifndef NO_LIVENESS_CHECK
    :: holder[granule] == COMMITTER && is_dead -> rescue(granule)
#else
    :: holder[granule] == COMMITTER -> rescue(granule)
#endif
    od
}

active proctype committer() {
    is_announced = true;
#ifndef NO_HANDSHAKE
    !is_running || is_pinned;
#endif
    is_confirmed = true;
    {
        atomic { holder[0] == FREE -> holder[0] = COMMITTER }
        atomic { holder[1] == FREE -> holder[1] = COMMITTER }
#ifndef NO_SEAL_FIRST
        is_sealed = true;
#endif
        memory[0] = 1;
        is_sealed = true;
        memory[1] = 1;
        assert(holder[0] == COMMITTER && holder[1] == COMMITTER);
        is_sealed = false;
        holder[0] = FREE;
        holder[1] = FREE
    } unless { is_dead }
}

active proctype killer() {
    is_confirmed -> is_dead = true
}

active proctype storer() {
    byte entry, turn;

    for (turn : 1 .. 2) {
#ifndef NO_SEAT_FIRST
        is_running = true;
#endif
        is_pinned = is_announced;
        is_running = true;
        if
        :: is_pinned -> take(0); holder[0] = FREE
        :: else -> assert(!is_confirmed)
        fi;
        is_running = false
    }
}

active proctype auditor() {
    byte entry;

    take(0);
    take(1);
    assert(memory[0] == memory[1]);
    holder[0] = FREE;
    holder[1] = FREE
}
