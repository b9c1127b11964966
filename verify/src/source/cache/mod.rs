//! The suite's own scenarios, for a subject that has the seven functions and no `main`.

mod driver;
mod learn;
mod oracle;
mod scenarios;
mod script;
mod solitary;

pub use driver::Player;
pub use learn::{Traits, learn};
pub use scenarios::families;
pub use script::Script;
