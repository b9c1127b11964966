//! What `step`, `binary` and `litmus` share: reading, decoding and tampering with machine code.

pub mod assembly;
pub mod code;
pub mod decode;
pub mod guests;
pub mod image;
pub mod source;
pub mod symbolic;
pub mod tamper;

use cache_core::profile::{self, Profile, Visitor};
use cache_core::seam::Shape;

/// Each profile's name and shape.
pub fn shapes() -> impl Iterator<Item = (&'static str, Shape)> {
    struct ShapeOf;
    impl Visitor for ShapeOf {
        type Output = Shape;
        fn visit<P: Profile>(self) -> Shape {
            P::SHAPE
        }
    }
    profile::NAMES.iter().filter_map(|&name| Some((name, profile::visit(name, ShapeOf)?)))
}
