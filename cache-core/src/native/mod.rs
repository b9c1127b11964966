//! Every decision about the host: what each system call's result means, which threads are asked,
//! how memory is reused, and what a fork leaves.
//!
//! All but `real` is generic over the [`Kernel`](crate::kernel::Kernel). From the bottom up:
//!
//! | Modules | Job |
//! |---|---|
//! | `calls`, `procfs` | System calls and files, and when to believe them |
//! | `generation`, `lock`, `pool` | Forks, the writers' lock and memory |
//! | `seat`, `stack`, `roster` | The threads that have looked up |
//! | `process` | The state that holds those together |
//! | `barrier`, `trial` | The rseq back end |
//! | `mark`, `signal`, `startup`, `sighting` | The signal back end, and the choice between the two |
//! | `hosted`, `real` | The platform, on any host and on Linux |

mod barrier;
mod calls;
mod generation;
mod hosted;
mod lock;
mod mark;
mod pool;
mod process;
mod procfs;
mod real;
mod roster;
mod seat;
mod sighting;
mod signal;
mod stack;
mod startup;
mod trial;

pub use hosted::Hosted;
pub use pool::TableAllocator;
pub use process::{HelperStack, Host, Process};
pub use real::Native;
pub use roster::Roster;
pub use seat::Seat;
pub use startup::gate_for;
