//! Why an operation was refused.

use std::fmt;

/// Why an operation was refused. It changed nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Error {
    /// A key or value was a null pointer. Zero marks an empty bucket.
    Zero,
    /// The key was 1, which this profile uses as its end marker.
    ReservedKey,
    /// There was no memory for a new table.
    OutOfMemory,
    /// The insert needed a new table, and garbage that cannot be freed is past its limit.
    /// [`statistics`](crate::statistics) tells what holds it back.
    GarbageLimit,
    /// A table's address does not fit the profile's packed word, or a value has no room for a
    /// signature.
    PointerDoesNotFit,
    /// The profile signs its values, and this CPU has no pointer authentication.
    NoPointerAuthentication,
    /// The writer went all round the table and met neither a free slot nor its key.
    #[non_exhaustive]
    Corrupt {
        /// The cache's address.
        cache: usize,
        /// Its capacity less one.
        mask: usize,
        /// The number of entries that it should hold.
        occupied: usize,
        /// The key being inserted.
        key: usize,
    },
    /// The cache is constant.
    Constant,
    /// No shift and mask keep the keys of a constant cache apart.
    KeysCollide,
    /// The new superclass is the class itself or one of its subclasses.
    SuperclassCycle,
    /// The class was destroyed, or belongs to another runtime.
    UnknownClass,
    /// The operation is for ordinary classes, and was given a metaclass.
    Metaclass,
    /// The class does not itself define the selector.
    UnknownMethod,
    /// The class defines the selector already.
    DuplicateMethod,
    /// The class still has subclasses.
    HasSubclasses,
    /// The class's initializer has not finished.
    Initializing,
    /// `MCACHE_RECLAIM` is not `auto`, `rseq`, `signal` or `signal:NUMBER`.
    BadEnvironment,
    /// The rseq back end was demanded, and does not work here for the reason given.
    RseqUnavailable(&'static str),
    /// This signal cannot be caught, or the program uses it.
    SignalUnavailable(i32),
    /// The back end is fixed, since a cache has been written to.
    AlreadyStarted,
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match *self {
            Self::Zero => "a key or value is zero",
            Self::ReservedKey => "key 1 is this profile's end marker",
            Self::OutOfMemory => "no memory for a new table",
            Self::GarbageLimit => "garbage that cannot be freed is past its limit",
            Self::PointerDoesNotFit => "a pointer uses bits that this profile needs",
            Self::NoPointerAuthentication => "this CPU has no arm64 pointer authentication",
            Self::Corrupt { cache, mask, occupied, key } => {
                return write!(
                    f,
                    "the cache at {cache:#x} is corrupt: no slot for key {key:#x} \
                     with mask {mask:#x} and {occupied} occupied"
                );
            }
            Self::Constant => "the cache is constant",
            Self::KeysCollide => "no shift and mask of up to 16 bits keep these keys apart",
            Self::SuperclassCycle => "the class would inherit from itself",
            Self::UnknownClass => "the class was destroyed or belongs to another runtime",
            Self::Metaclass => "a metaclass was given where an ordinary class is needed",
            Self::UnknownMethod => "the class does not define this selector",
            Self::DuplicateMethod => "the class defines this selector already",
            Self::HasSubclasses => "the class still has subclasses",
            Self::Initializing => "the class's initializer has not finished",
            Self::BadEnvironment => "MCACHE_RECLAIM must be auto, rseq, signal or signal:NUMBER",
            Self::RseqUnavailable(why) => return write!(f, "rseq does not work here: {why}"),
            Self::SignalUnavailable(signal) => {
                return write!(f, "signal {signal} cannot be used, or the program uses it");
            }
            Self::AlreadyStarted => "the back end is fixed once a cache has been written to",
        })
    }
}

impl std::error::Error for Error {}
