//! What a trace may hold. `docs/traces.md` states the same figures.

/// Of text, after decompression and as UTF-8.
pub const BYTES: u64 = 1 << 30;
pub const LINES: u32 = 50_000_000;
pub const LINE_BYTES: usize = 1 << 16;
pub const CLASSES: usize = 1_000_000;
/// Classes on one chain of inheritance, the root included.
pub const CLASS_DEPTH: u16 = 4096;

pub fn too_large() -> String {
    format!("a trace may have at most {} GiB of text", BYTES >> 30)
}
