//! The `loom` and `shuttle` engines, which run cache-core's own code on a modelled machine.

pub mod barriers;
pub mod explore;
pub mod model;
pub mod mutants;
pub mod scenario;
