//! cache-core through its API, and its assembly against its twin.

mod cache;
mod classes;
mod collection;
mod constant;
mod hierarchy;
mod hosts;
mod objc;
mod support;
mod twin;
