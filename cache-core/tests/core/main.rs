//! cache-core through its API, and its assembly against its twin.

mod cache;
mod classes;
mod collection;
mod constant;
mod exemption;
mod hierarchy;
mod hosts;
mod memory;
mod objc;
mod proof;
mod records;
mod restarts;
mod scripted;
mod sightings;
mod support;
mod tuning;
mod twin;
