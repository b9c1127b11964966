//! Scenarios that put load on a cache in an ordinary process.

pub mod contract;
pub mod footprint;
pub mod histories;
pub mod load;
pub mod races;
pub mod reuse;
pub mod stepped;
