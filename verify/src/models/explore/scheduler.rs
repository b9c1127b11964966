//! shuttle schedulers that record a schedule, and that follow one.

use shuttle::scheduler::{Schedule, Scheduler, Task, TaskId};

use crate::models::model::world;

/// A thread, and for how many steps in a row it runs.
pub type Turn = (u8, u32);

pub fn turns(schedule: &[u8]) -> Vec<Turn> {
    schedule.chunk_by(|a, b| a == b).map(|run| (run[0], run.len() as u32)).collect()
}

/// Leaves the latest execution's schedule in the tally.
pub struct Recording<S>(pub S);

impl<S: Scheduler> Scheduler for Recording<S> {
    fn new_execution(&mut self) -> Option<Schedule> {
        world::tally(|tally| tally.schedule.clear());
        self.0.new_execution()
    }

    fn next_task(
        &mut self,
        runnable: &[&Task],
        current: Option<TaskId>,
        is_yielding: bool,
    ) -> Option<TaskId> {
        let next = self.0.next_task(runnable, current, is_yielding)?;
        world::tally(|tally| tally.schedule.push(usize::from(next) as u8));
        Some(next)
    }

    fn next_u64(&mut self) -> u64 {
        self.0.next_u64()
    }
}

/// Runs one execution. It drops a turn whose thread cannot run, and after the last turn switches
/// only when it must, so any list of turns is a schedule.
pub struct Following {
    /// The next is last.
    turns: Vec<Turn>,
    has_run: bool,
}

impl Following {
    pub fn new(mut turns: Vec<Turn>) -> Self {
        turns.reverse();
        Self { turns, has_run: false }
    }
}

impl Scheduler for Following {
    fn new_execution(&mut self) -> Option<Schedule> {
        (!std::mem::replace(&mut self.has_run, true)).then(|| Schedule::new(0))
    }

    fn next_task(
        &mut self,
        runnable: &[&Task],
        current: Option<TaskId>,
        _: bool,
    ) -> Option<TaskId> {
        let mut runnable = runnable.iter().map(|task| task.id());
        while let Some((thread, steps)) = self.turns.pop() {
            let wanted = TaskId::from(usize::from(thread));
            if steps > 0 && runnable.clone().any(|task| task == wanted) {
                self.turns.push((thread, steps - 1));
                return Some(wanted);
            }
        }
        runnable.clone().find(|&task| Some(task) == current).or_else(|| runnable.next())
    }

    fn next_u64(&mut self) -> u64 {
        unreachable!("no scenario draws random numbers")
    }
}
