//! The verification suite.

fn main() {}
