/*
 * The protocol of runtime/cpu/solo.c, for the Spin model checker.
 *
 * A sleeper waits on a futex while its word is 0. The other thread may go solo and run a transaction that flips the
 * word in place and is undone; later it sets the word to 1 and wakes the sleeper, and it may go solo after that too.
 * A third thread may be ending, which makes the kernel write. Defining one of the NO_ names takes a protection away.
 */
bit word;
bool is_speculating, was_set;
bool soloist;
bool is_asleep, was_overtaken, is_queued, has_returned;
bool is_listed = true, is_ending;

inline try_solo() {
    soloist = true;
    is_solo = is_asleep || has_returned;
    is_solo = is_solo && !is_listed;
    was_overtaken = true;
#ifndef NO_WORD_CHECK
    is_solo = is_solo && (has_returned || word == 0);
#endif
#ifndef NO_ENDING_CHECK
    is_solo = is_solo && !is_ending;
#endif
    if
    :: is_solo ->
        atomic { is_speculating = true; word = !word }
        atomic { is_speculating = false; word = !word }
    :: else
    fi;
    soloist = false
}

active proctype worker() {
    bool is_solo;

    try_solo();
    atomic { word = 1; was_set = true }
    is_queued = false;
    try_solo();
    assert(!is_queued)
}

active proctype sleeper() {
    bool is_equal;

    do
    ::  was_overtaken = false;
        is_asleep = true;
        atomic { is_equal = word == 0; is_queued = is_equal }
        !is_queued;
        is_asleep = false;
#ifndef NO_WAIT
        !soloist;
#endif
        assert(!is_speculating);
        if
#ifndef NO_SECOND_TRY
        :: !is_equal && was_overtaken
#endif
        :: else -> break
        fi
    od;
    assert(was_set);
    has_returned = true
}

active proctype ender() {
    is_ending = true;
    is_listed = false;
    assert(!is_speculating);
    is_ending = false
}
