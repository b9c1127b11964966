//! Runs each check in a process of its own, so that a crash or a hang is a result.
//!
//! The parent stays on one thread and never touches a cache. A child may therefore do anything
//! that a fresh process may, such as choose the back end.

mod child;
mod group;
mod inside;
mod interrupt;
mod job;
mod settings;

pub use child::{Lost, in_child};
pub use inside::finish;
pub use interrupt::interrupted;
pub use job::Job;
pub use settings::{cores, fresh_seed, reclaim_setting};

use crate::report::Check;
use child::{Child, wait_for_news};
use indicatif::{ProgressBar, ProgressStyle};
use std::time::Duration;

/// Runs `jobs`, `at_once` at a time, and returns their checks in the same order. After Ctrl-C or
/// SIGTERM, in this call or an earlier one, the unfinished ones are inconclusive.
pub fn run(jobs: &[Job], at_once: usize) -> Vec<Check> {
    interrupt::catch();
    let progress = progress_bar(jobs.len());
    let mut waiting = jobs.iter().enumerate();
    let mut running: Vec<(usize, Child)> = Vec::new();
    let mut done: Vec<(usize, Check)> = Vec::new();
    while done.len() < jobs.len() {
        while running.len() < at_once.max(1)
            && let Some((index, job)) = waiting.next()
        {
            match start(job) {
                Ok(child) => running.push((index, child)),
                Err(lost) => done.push((index, job.conclude(Err(lost), Duration::ZERO))),
            }
        }
        let names: Vec<&str> = running.iter().map(|(index, _)| &*jobs[*index].name).collect();
        progress.set_position(done.len() as u64);
        progress.set_message(names.join(", ").escape_debug().to_string());

        wait_for_news(running.iter().map(|(_, child)| child));
        running.retain_mut(|(index, child)| {
            let Some(outcome) = child.outcome() else { return true };
            done.push((*index, jobs[*index].conclude(outcome, child.started.elapsed())));
            false
        });
    }
    progress.finish_and_clear();
    done.sort_by_key(|(index, _)| *index);
    done.into_iter().map(|(_, check)| check).collect()
}

fn start(job: &Job) -> Result<Child, Lost> {
    if interrupted() { Err(Lost::Interrupted) } else { Child::spawn(job.timeout, &job.run) }
}

/// indicatif draws on standard error, and only when that is a terminal.
fn progress_bar(jobs: usize) -> ProgressBar {
    let style = ProgressStyle::with_template("{elapsed:>4} [{bar:24}] {pos}/{len} {wide_msg}")
        .expect("the template is valid");
    ProgressBar::new(jobs as u64).with_style(style.progress_chars("=> "))
}
