//! Small programs, made from a seed, and their text for herd7.

use std::fmt;
use std::sync::atomic::Ordering::{self, AcqRel, Acquire, Relaxed, Release, SeqCst};

use fastrand::Rng;

pub const ATOMICS: [&str; 3] = ["x", "y", "z"];

#[derive(Clone, Copy, PartialEq)]
pub enum Op {
    Load,
    Store,
    Add,
    Swap,
    /// Expects this value, and fails with this ordering.
    CompareAndSwap(u8, Ordering),
    Fence,
    /// Of the one plain variable.
    Read,
    Write,
}

#[derive(Clone, Copy)]
pub struct Statement {
    pub op: Op,
    pub at: usize,
    pub value: u8,
    pub order: Ordering,
    /// It runs only if the statement of this index read something other than zero.
    pub guard: Option<usize>,
}

pub struct Litmus {
    seed: u64,
    pub threads: Vec<Vec<Statement>>,
}

impl Statement {
    /// A compare-and-swap gives whether it stored.
    pub fn has_result(&self) -> bool {
        !matches!(self.op, Op::Store | Op::Fence | Op::Write)
    }
}

impl Litmus {
    /// Threads mostly go from one location to the next, since only a ring of them has weak outcomes.
    pub fn generate(seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let count = [2, 2, 3, 3, 3, 4][rng.usize(..6)];
        let (locations, strength, has_data) =
            (rng.usize(2..=count.min(3)), rng.u8(..4), rng.u8(..6) == 0);
        let mut value = 0;
        let mut thread = |index: usize| {
            let mut statements: Vec<Statement> = Vec::new();
            for step in
                0..[rng.usize(2..=3), rng.usize(1..=2).max(rng.usize(1..=2)), rng.usize(1..=2)]
                    [count - 2]
            {
                let at = if rng.u8(..5) == 0 {
                    rng.usize(..locations)
                } else {
                    (index + step) % locations
                };
                let mut ops = vec![match rng.u8(..16) {
                    0..6 => Op::Load,
                    6..13 => Op::Store,
                    13 => Op::Add,
                    14 => Op::Swap,
                    _ => Op::CompareAndSwap(rng.u8(..2), order(&mut rng, Op::Load, strength)),
                }];
                ops.splice(0..0, (step > 0 && rng.u8(..3) == 0).then_some(Op::Fence));
                if has_data && index < 2 && step == 0 {
                    if index == 0 {
                        ops = vec![Op::Write, Op::Store]
                    } else {
                        ops = vec![Op::Load, Op::Read]
                    }
                }
                for op in ops {
                    let earlier = statements.iter().rposition(Statement::has_result);
                    let guard = earlier.filter(|_| op == Op::Read || rng.u8(..8) == 0);
                    let at = if has_data && index < 2 && step == 0 { 0 } else { at };
                    value += u8::from(!matches!(op, Op::Load | Op::Fence | Op::Read));
                    statements.push(Statement {
                        op,
                        at,
                        value,
                        order: order(&mut rng, op, strength),
                        guard,
                    });
                }
            }
            statements
        };
        let mut threads: Vec<_> = (0..count).map(&mut thread).collect();
        rng.shuffle(&mut threads);
        Self { seed, threads }
    }
}

fn order(rng: &mut Rng, op: Op, strength: u8) -> Ordering {
    let choices: &[Ordering] = match op {
        _ if rng.u8(..4) < strength => &[SeqCst],
        Op::Load => &[Relaxed, Acquire],
        Op::Store => &[Relaxed, Release],
        Op::Fence => &[Acquire, Release, AcqRel, SeqCst, SeqCst, SeqCst],
        _ => &[Relaxed, Acquire, Release, AcqRel],
    };
    choices[rng.usize(..choices.len())]
}

fn name(order: Ordering) -> &'static str {
    match order {
        Relaxed => "memory_order_relaxed",
        Acquire => "memory_order_acquire",
        Release => "memory_order_release",
        AcqRel => "memory_order_acq_rel",
        _ => "memory_order_seq_cst",
    }
}

impl fmt::Display for Litmus {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (mut initial, mut bodies, mut shown) = (String::new(), String::new(), String::new());
        for (thread, statements) in self.threads.iter().enumerate() {
            let (mut parameters, mut registers, mut code) =
                (String::new(), String::new(), String::new());
            for (index, statement) in statements.iter().enumerate() {
                let (at, value, order) =
                    (ATOMICS[statement.at], statement.value, name(statement.order));
                let mut text = match statement.op {
                    Op::Load => format!("atomic_load_explicit({at}, {order})"),
                    Op::Store => format!("atomic_store_explicit({at}, {value}, {order})"),
                    Op::Add => format!("atomic_fetch_add_explicit({at}, {value}, {order})"),
                    Op::Swap => format!("atomic_exchange_explicit({at}, {value}, {order})"),
                    Op::CompareAndSwap(expected, failure) => {
                        let (cell, failure) = (format!("e{thread}{index}"), name(failure));
                        initial += &format!("{cell}={expected}; ");
                        parameters += &format!(", int* {cell}");
                        format!(
                            "atomic_compare_exchange_strong_explicit({at}, {cell}, {value}, {order}, {failure})"
                        )
                    }
                    Op::Fence => format!("atomic_thread_fence({order})"),
                    Op::Read => "*data".to_owned(),
                    Op::Write => format!("*data = {value}"),
                };
                if statement.has_result() {
                    registers += &format!("  int r{index} = 0;\n");
                    shown += &format!("{thread}:r{index}; ");
                    text = format!("r{index} = {text}");
                }
                code += &match statement.guard {
                    Some(guard) => format!("  if (r{guard} != 0) {{ {text}; }}\n"),
                    None => format!("  {text};\n"),
                };
            }
            let shared = "atomic_int* x, atomic_int* y, atomic_int* z, int* data";
            bodies += &format!("P{thread} ({shared}{parameters}) {{\n{registers}{code}}}\n");
        }
        writeln!(f, "C seed{}\n{{ x=0; y=0; z=0; data=0; {initial}}}", self.seed)?;
        writeln!(f, "{bodies}locations [{shown}x; y; z;]\nexists (x=0)")
    }
}
