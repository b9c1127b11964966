//! `asm volatile("" ::: "memory")` leaves no trace in the code, yet it is what a `membarrier` pairs
//! with. In the preprocessed source, it can be given the hook of `atomic_signal_fence`.

const CLOBBER: &str = "\"memory\"";
const FENCE: &str = "__atomic_signal_fence(5)";

fn strip<'a>(text: &'a str, endings: &[&str]) -> Option<&'a str> {
    endings.iter().find_map(|ending| text.trim_end().strip_suffix(ending))
}

/// The text before and after the barrier whose clobber is between these two.
fn around<'a>(before: &'a str, after: &'a str) -> Option<(&'a str, &'a str)> {
    let before = [":", ":", ":", "\"\"", "("]
        .iter()
        .try_fold(before, |text, token| strip(text, &[token]))?;
    let before = strip(before, &["__volatile__", "__volatile", "volatile"]).unwrap_or(before);
    Some((strip(before, &["__asm__", "__asm", "asm"])?, after.trim_start().strip_prefix(')')?))
}

/// `None` if the source has no such barrier.
pub fn hook(source: &str) -> Option<String> {
    let (mut hooked, mut rest, mut has_any) = (String::new(), source, false);
    while let Some((before, after)) = rest.split_once(CLOBBER) {
        if let Some((before, after)) = around(before, after) {
            let lines = rest[before.len()..rest.len() - after.len()].matches('\n').count();
            hooked.extend([before, FENCE, &"\n".repeat(lines)]);
            (rest, has_any) = (after, true);
        } else {
            hooked.extend([before, CLOBBER]);
            rest = after;
        }
    }
    has_any.then(|| hooked + rest)
}
