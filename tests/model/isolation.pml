/*
 * The locking and page-marking protocol of htm/, for the Spin model checker.
 *
 * One page holds two granules. Transaction 0 reads both and sets both; transaction 1 reads both and rewrites the
 * second; a plain thread with a store buffer may sweep the marks, and then makes two stores or loads. Only
 * transaction 0 changes a value, so versions alone must catch every conflict. `writes` is the truth that the
 * assertions hold the protocol against. Defining one of the NO_ names takes a protection away.
 */
byte value[2], version[2], writes[2];
bool locked[2];

bool marks_locked, paused, uses_marks[2], has_mark[2];
bool guarded; /* The plain thread's map. */
bool restart; /* It has a signal pending. */
bool buffered[2];

inline drain(g) {
    if
    :: buffered[g] -> buffered[g] = false; writes[g]++
    :: else
    fi
}

inline barrier() {
    d_step { drain(0); drain(1) }
}

inline mark() {
    atomic { !marks_locked -> marks_locked = true }
    has_mark[me] = true;
    if
    :: !guarded ->
        guarded = true;
#ifndef NO_HANDSHAKE
        restart = true;
#ifndef NO_BARRIER
        barrier();
#endif
#endif
    :: else
    fi;
    marks_locked = false
}

#define WRITES(g) (me == 0 || g == 1)

inline unlock(step) {
    for (g : 0 .. 1) {
        if
        :: holds[g] -> atomic { version[g] = seen[g] + step; locked[g] = false; holds[g] = false }
        :: else
        fi
    }
}

proctype transaction(bit me) {
    byte g, seen[2], seen_writes[2];
    bool holds[2], was_current, busy, stale;

    uses_marks[me] = true;
#ifndef NO_PAUSE
    !paused;
#endif
    if
    :: !has_mark[me] -> mark()
    :: else
    fi;
    for (g : 0 .. 1) {
        seen[g] = version[g]; /* A logged read does not even wait for the lock. */
        seen_writes[g] = writes[g]
    }

    do
    ::  busy = false;
        for (g : 0 .. 1) {
            atomic {
                if
                :: WRITES(g) && !busy && !locked[g] && version[g] == seen[g] -> locked[g] = true; holds[g] = true
                :: else -> busy = busy || WRITES(g)
                fi
            }
        }
        was_current = writes[0] == seen_writes[0] && writes[1] == seen_writes[1];
        for (g : 0 .. 1) {
            atomic {
                if
                :: holds[g]
#ifndef NO_BUSY_CHECK
                :: !holds[g] && locked[g] && version[g] == seen[g] -> busy = true
#endif
                :: else -> stale = stale || version[g] != seen[g]
                fi
            }
        }
        if
        :: stale -> unlock(0); break
        :: busy && !stale -> unlock(0)
        :: else ->
            assert(was_current);
            for (g : 0 .. 1) {
                atomic {
                    if
                    :: WRITES(g) ->
                        assert(writes[g] == seen_writes[g]);
                        writes[g]++;
                        value[g] = value[g] || me == 0
                    :: else
                    fi
                }
            }
            unlock(1);
            break
        fi
    od;
    uses_marks[me] = false
}

/* Tests the guard and assigns, unless a signal sends it back in between. Sets `slow` instead if the guard is set. */
inline guard(applies, target, source) {
    do
    ::  atomic { restart = false; slow = guarded && applies }
        atomic {
            if
            :: slow -> break
            :: !slow && restart
            :: !slow && !restart -> target = source; break
            fi
        }
    od
}

inline plain_store(g) {
    guard(true, buffered[g], true);
    if
    :: slow ->
        barrier();
        atomic { !locked[g] -> locked[g] = true }
        writes[g]++;
        atomic { version[g]++; locked[g] = false }
    :: else
    fi
}

#ifdef NO_LOAD_GUARD
#define GUARDS_LOADS false
#else
#define GUARDS_LOADS true
#endif

inline plain_load(g) {
    guard(GUARDS_LOADS, loaded[g], value[g]);
    do
    :: !slow -> break
    :: else ->
        atomic { !locked[g] -> old = version[g] }
        loaded[g] = value[g];
        slow = locked[g] || version[g] != old
    od
}

inline sweep() {
    atomic { !marks_locked -> marks_locked = true }
    paused = true;
    for (old : 0 .. 1) {
        if
        :: !uses_marks[old] -> has_mark[old] = false
        :: else
        fi
    }
    guarded = has_mark[0] || has_mark[1];
    paused = false;
    marks_locked = false
}

proctype plain() {
    byte old, loaded[2];
    bool slow;

    if
    :: sweep()
    :: skip
    fi;
    if
    :: plain_store(0); plain_store(1)
    :: plain_load(0); plain_load(1); assert(loaded[1] >= loaded[0])
    fi;
    barrier()
}

init {
    atomic {
        /* Transaction 0 may have its mark from an earlier one. */
        if
        :: has_mark[0] = true; guarded = true
        :: skip
        fi;
        run transaction(0);
        run transaction(1);
        run plain()
    }
}
