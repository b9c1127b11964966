//! What a counterexample says beside its steps: the source, and the store that each load saw.

use std::panic::Location;

use cache_core::seam;
use suite_common::report::Step;

/// "file:line", and that line's text if it is cache-core's.
pub fn line(at: &Location) -> (Option<String>, Option<String>) {
    // The part before "src" depends on where the crate was built.
    let Some((_, file)) = at.file().rsplit_once("src/") else { return (None, None) };
    let text = seam::SOURCE.iter().find(|(path, _)| *path == file);
    let code = text.and_then(|(_, text)| text.lines().nth(at.line() as usize - 1));
    (Some(format!("{file}:{}", at.line())), code.map(|code| code.trim().to_owned()))
}

/// The last stale read in cache-core, and its last step there, as paths in the repository.
pub fn lines_to_see(steps: &[Step]) -> Vec<String> {
    let quoted = || steps.iter().filter(|step| step.code.is_some());
    let telling = [quoted().rfind(|step| step.stale), quoted().next_back()].into_iter().flatten();
    let mut lines: Vec<String> =
        telling.flat_map(|step| &step.source).map(|at| format!("cache-core/src/{at}")).collect();
    lines.dedup();
    lines
}

/// The word, the value and the step of each store in the interleaving.
#[derive(Default)]
pub struct Stores(Vec<(usize, usize, usize)>);

impl Stores {
    /// A store with no step of its own, as in a table's making, goes with its thread's last one.
    pub fn add(&mut self, word: usize, value: usize, thread: usize, steps: &[Step]) {
        let step = steps.iter().rposition(|step| step.thread == thread);
        self.0.extend(step.map(|step| (word, value, step)));
    }

    /// The checkers tell only the value, so of equal stores this is the latest.
    pub fn origin(&self, word: usize, value: usize) -> Option<usize> {
        self.0.iter().rfind(|store| (store.0, store.1) == (word, value)).map(|store| store.2)
    }
}
