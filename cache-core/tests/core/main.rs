//! cache-core through its API, and its assembly against its twin.

mod cache;
mod classes;
mod collection;
mod exemption;
mod hierarchy;
mod hosts;
mod memory;
mod objc;
mod records;
mod sightings;
mod support;
mod twin;
