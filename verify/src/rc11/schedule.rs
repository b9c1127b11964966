//! The steps of one execution, as text, and their replay.
//!
//! Runs are joined by dots. `1x5` is five steps of thread 1 on the newest stores. `2r1` is a step of
//! thread 2 one store back, and `2f0` one whose weak compare-and-swap fails for no reason. `1s0`
//! skips thread 1's spinning. After the last, the threads take turns.

use std::fmt;
use std::str::FromStr;

use super::graph::Pick;
use super::machine::{Finish, Machine};
use super::{Ending, Graph, Program, Request};

const LONGEST: usize = 1 << 22;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Move {
    Step { thread: usize, pick: Pick },
    SkipRounds { thread: usize },
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Schedule(pub(super) Vec<Move>);

/// Gives the graph and how it failed, or `None` if the schedule does not fit or ends well.
pub fn replay(program: &mut dyn Program, schedule: &Schedule) -> Option<(Graph, Ending)> {
    let (mut machine, mut picks) = (Machine::new(program), Vec::new());
    machine.restart();
    for &next in &schedule.0 {
        match next {
            _ if machine.has_failed => break,
            Move::SkipRounds { thread } => {
                (thread < machine.threads.len() && machine.is_idle(thread)).then_some(())?;
                machine.skip_rounds(thread)?;
            }
            Move::Step { thread, pick } => {
                machine.is_possible(thread, pick).then_some(())?;
                if let Request::Access(access) = machine.threads[thread].request {
                    picks.clear();
                    machine.candidates(thread, 0, true, &mut picks);
                    (picks.contains(&pick) && machine.graph.allows(thread, &access, pick))
                        .then_some(())?;
                }
                machine.step(thread, pick);
            }
        }
    }
    match machine.finish() {
        Finish::Failed(ending) => Some((machine.graph, ending)),
        Finish::Complete | Finish::Abandoned => None,
    }
}

impl fmt::Display for Schedule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let is_plain =
            |step: &Move| matches!(step, Move::Step { pick, .. } if *pick == Pick::default());
        let run = |moves: &[Move]| match moves[0] {
            Move::SkipRounds { thread } => format!("{thread}s0"),
            Move::Step { thread, .. } if is_plain(&moves[0]) => format!("{thread}x{}", moves.len()),
            Move::Step { thread, pick } => {
                format!("{thread}{}{}", if pick.fails_spuriously { 'f' } else { 'r' }, pick.age)
            }
        };
        let runs: Vec<_> = self.0.chunk_by(|a, b| a == b && is_plain(a)).map(run).collect();
        f.write_str(&runs.join("."))
    }
}

impl FromStr for Schedule {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let mut moves = Vec::new();
        let mut add = |run: &str| {
            let (thread, rest) = run.split_at(run.find(['x', 'r', 'f', 's'])?);
            let (thread, number) = (thread.parse().ok()?, rest[1..].parse::<u32>().ok()?);
            let step =
                |age, fails_spuriously| Move::Step { thread, pick: Pick { age, fails_spuriously } };
            let (next, count) = match &rest[..1] {
                "x" => (step(0, false), number as usize),
                "s" => (Move::SkipRounds { thread }, 1),
                letter => (step(number, letter == "f"), 1),
            };
            (moves.len() + count <= LONGEST).then(|| moves.extend(std::iter::repeat_n(next, count)))
        };
        for run in text.split_terminator('.') {
            add(run).ok_or_else(|| format!("{run:?} is no step of a schedule"))?;
        }
        Ok(Self(moves))
    }
}
