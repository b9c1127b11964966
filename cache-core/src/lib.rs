//! A lock-free method cache.
