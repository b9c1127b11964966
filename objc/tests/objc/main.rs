//! Programs run with the library preloaded. A test that lacks a package says so, and is skipped.

mod gnustep;
mod hosts;
mod support;
mod swizzle;
