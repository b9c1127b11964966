//! The counts that `MCACHE_OBJC_STATS` asks for. All are relaxed: they publish nothing.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use crate::caches::{CLASSES, CLEARS, FILLS};
use crate::libobjc::Objection;
use crate::output::Output;

static HITS: AtomicUsize = AtomicUsize::new(0);
static MISSES: AtomicUsize = AtomicUsize::new(0);

pub fn note_send(is_hit: bool) {
    if is_hit { &HITS } else { &MISSES }.fetch_add(1, Relaxed);
}

pub fn write(output: &Output, objection: Option<Objection>) {
    let [hits, misses, fills, clears, classes] =
        [&HITS, &MISSES, &FILLS, &CLEARS, &CLASSES].map(|count| count.load(Relaxed));
    // No text here needs an escape.
    let quoted = |text: Option<String>| text.map_or("null".into(), |text| format!("\"{text}\""));
    // Asking would start a back end that nothing has needed.
    let backend = (fills != 0).then(cache_core::backend).and_then(Result::ok);
    let fields = [
        ("sends", (hits + misses).to_string()),
        ("hits", hits.to_string()),
        ("fills", fills.to_string()),
        ("clears", clears.to_string()),
        ("classes", classes.to_string()),
        ("backend", quoted(backend.map(|backend| backend.to_string()))),
        ("stood_aside", quoted(objection.map(String::from))),
    ];
    let fields = fields.map(|(name, value)| format!("\"{name}\": {value}")).join(", ");
    if let Err(error) = std::fs::write(&output.path, format!("{{{fields}}}\n")) {
        output.complain(&error);
    }
}
