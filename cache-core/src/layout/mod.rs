//! The geometry of tables, and where in one a key belongs. Nothing here touches memory.

mod encoding;
mod probe;
mod shape;
pub mod tuned;

pub use encoding::{Encoding, Plain, XorClass};
pub use probe::{Outcome, Probe};
pub use shape::{
    BUCKET, Direction, END_MARKER, Extent, GROUP, Hash, LARGEST_LOG2, LINK, Layout, Load,
    MaskPlace, Shape,
};
pub use tuned::{DIRECT_LOG2, Group};
