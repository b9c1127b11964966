//! Every shared access of the protocol, by name, with its ordering and that ordering's partner.
//!
//! The Rust code takes its orderings from here, traces print these names, and
//! `cache-verify barriers` weakens each in turn. The assembly readers spell their own out, and
//! the `litmus` engine checks those.

use std::sync::atomic::Ordering;

/// What a site does to memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    /// An atomic load.
    Load,
    /// An atomic store.
    Store,
    /// An atomic addition, swap or compare-and-swap.
    Add,
    /// A fence.
    Fence,
    /// A load or store that the writers' lock orders against all other stores.
    Locked,
}

/// One shared access in the source.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Site {
    /// Its name in traces and on the command line.
    pub name: &'static str,
    /// What it does.
    pub access: Access,
    /// The ordering that ships.
    pub ordering: Ordering,
}

macro_rules! sites {
    ($(#[$about:meta])+ $list:ident: $($(#[$doc:meta])+ $site:ident = $name:literal, $access:ident, $ordering:ident;)*) => {
        impl Site {
            $($(#[$doc])+
            pub const $site: Site =
                Site { name: $name, access: Access::$access, ordering: Ordering::$ordering };)*

            $(#[$about])+
            pub const $list: &[Site] = &[$(Site::$site),*];
        }
    };
}

sites! {
    /// Every site of the protocol.
    ALL:

    /// Acquire, with `publish-mask`: the buckets loaded next exist, and are large enough for it.
    READ_MASK = "read-mask", Load, Acquire;
    /// Acquire, with `publish-buckets`, `publish-packed` and `erase-buckets`: the table's
    /// contents are visible.
    READ_BUCKETS = "read-buckets", Load, Acquire;
    /// Relaxed: only a flag of the bucket word is used, and a wrong one only leads to a miss.
    READ_PERFECT = "read-perfect", Load, Relaxed;
    /// Relaxed: tags are hints, and the key decides.
    READ_TAGS = "read-tags", Load, Relaxed;
    /// Acquire, with `fill-key`: the value, and all that the inserter wrote before, is visible.
    READ_KEY = "read-key", Load, Acquire;
    /// Relaxed: `read-key` orders it.
    READ_VALUE = "read-value", Load, Relaxed;

    /// Relaxed: no reader has this table yet, and its publication orders the store.
    PREPARE_TABLE = "prepare-table", Store, Relaxed;
    /// Release, with `read-buckets`.
    PUBLISH_BUCKETS = "publish-buckets", Store, Release;
    /// Release, with `read-mask`.
    PUBLISH_MASK = "publish-mask", Store, Release;
    /// Release, with `read-buckets`: one word holds both the pointer and the mask.
    PUBLISH_PACKED = "publish-packed", Store, Release;
    /// Release, with `read-buckets`: the shared empty table was mapped before.
    ERASE_BUCKETS = "erase-buckets", Store, Release;
    /// Relaxed: `fill-key` orders it.
    FILL_VALUE = "fill-value", Store, Relaxed;
    /// Release, with `read-key`.
    FILL_KEY = "fill-key", Store, Release;
    /// Relaxed: a tag seen before its key only leads to a miss.
    FILL_TAG = "fill-tag", Store, Relaxed;
    /// Relaxed: the writers' lock orders it.
    UNDER_LOCK = "under-lock", Locked, Relaxed;

    /// Relaxed: a reader that hit a later fill of the fallback has acquired this through the key.
    ERASE_CONSTANT = "erase-constant", Store, Relaxed;
    /// Relaxed: see `erase-constant`.
    READ_CONSTANT = "read-constant", Load, Relaxed;

    /// Release, with `read-round`: the garbage was unpublished before.
    OPEN_ROUND = "open-round", Store, Release;
    /// Acquire, with `open-round`: later lookups on this thread cannot load that garbage. The
    /// signal gives no such order, since it may be a stray or a late one.
    READ_ROUND = "read-round", Load, Acquire;
    /// Release, with `read-answer`: this thread's earlier lookups are over.
    ANSWER = "answer", Store, Release;
    /// Acquire, with `answer`. `collector-fence` would not do: another writer may finish the round.
    READ_ANSWER = "read-answer", Load, Acquire;

    /// Relaxed: `count-in-fence` orders it.
    COUNT_IN = "count-in", Add, Relaxed;
    /// SeqCst, with `collector-fence`. If this came first, the collector sees the count. If that
    /// came first, the reader sees the garbage unpublished.
    COUNT_IN_FENCE = "count-in-fence", Fence, SeqCst;
    /// Release, with `read-count`: the lookup is over.
    COUNT_OUT = "count-out", Add, Release;
    /// SeqCst, with `count-in-fence`.
    COLLECTOR_FENCE = "collector-fence", Fence, SeqCst;
    /// Acquire, with `count-out`.
    READ_COUNT = "read-count", Load, Acquire;
}

sites! {
    /// Every site beneath the protocol, which the `kernel` engine checks.
    NATIVE:

    /// Relaxed: the word stands alone, or only its own thread or a system call orders it.
    UNORDERED = "unordered", Locked, Relaxed;
    /// Acquire, with `give-lock`.
    TAKE_LOCK = "take-lock", Add, Acquire;
    /// Release, with `take-lock`.
    GIVE_LOCK = "give-lock", Add, Release;
    /// Relaxed: the writers' lock orders it. From here on the table is free.
    LINK_FREE = "link-free", Locked, Relaxed;
    /// Release, with `see-gate`: the back end was chosen before.
    OPEN_GATE = "open-gate", Store, Release;
    /// Acquire, with `open-gate`.
    SEE_GATE = "see-gate", Load, Acquire;

    /// AcqRel, with itself and `read-status`: the thread's earlier lookups are over, and a seat is
    /// emptied before it is taken.
    CHANGE_STATUS = "change-status", Add, AcqRel;
    /// Acquire, with `change-status`.
    READ_STATUS = "read-status", Load, Acquire;
    /// SeqCst, with `roster-fence`. If this came first, the collector sees the seat awake. If that
    /// came first, the thread sees the garbage unpublished.
    WAKE_FENCE = "wake-fence", Fence, SeqCst;
    /// SeqCst, with `wake-fence`.
    ROSTER_FENCE = "roster-fence", Fence, SeqCst;
    /// Release, with `read-mark`: the lookup is over.
    LOWER_MARK = "lower-mark", Store, Release;
    /// Acquire, with `lower-mark`.
    READ_MARK = "read-mark", Load, Acquire;
}
