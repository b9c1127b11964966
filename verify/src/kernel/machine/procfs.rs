//! The files of `/proc` that the library reads.

use cache_core::seam::Tid;

use super::state::{Proc, State, World};

/// `Outer`'s offset, or 0.
fn offset(world: &World) -> Tid {
    if let Proc::Outer(offset) = world.setting.proc { offset } else { 0 }
}

pub fn link(world: &mut World, path: &str) -> Option<String> {
    let [process, thread] = [world.process_id, world.me().id].map(|id| id + offset(world));
    match path {
        _ if world.setting.proc == Proc::Absent => None,
        "/proc/thread-self" => Some(format!("{process}/task/{thread}")),
        "/proc/thread-self/fd/0" if world.setting.has_standard_input => Some("/dev/pts/0".into()),
        "/proc/thread-self/fd/0" => world.files.first().map(|_| format!("/proc/{process}/task")),
        _ => None,
    }
}

/// A file's contents, as of its opening.
pub fn file(world: &mut World, path: &str) -> Option<String> {
    let is_dumpable = match world.setting.proc {
        Proc::Absent => return None,
        Proc::NotDumpable => false,
        Proc::Own | Proc::Outer(_) => true,
    };
    let locks_wchan = world.setting.version >= (5, 16);
    let (id, name) = path.strip_prefix("/proc/self/task/")?.split_once('/')?;
    let outer_id: Tid = id.parse().ok()?;
    let Some(index) = world.find(outer_id - offset(world)) else {
        world.learn_of_exits();
        return None;
    };
    let thread = &world.threads[index];
    let (letter, is_off_cpu) = match thread.state {
        State::Running | State::Spinning(_) => ('R', false),
        State::Dozing(_) => ('S', false),
        State::Asleep(_) | State::Waiting(_) | State::Joining => ('S', true),
        State::Stopped(_) => ('t', true),
        State::Zombie | State::Gone => ('Z', true),
    };
    let text = match (name, is_dumpable) {
        ("comm", _) => return Some(format!("{}\n", thread.name)),
        ("status", _) => {
            let (id, groups) = (thread.id, "Pid: 7 ".repeat(80));
            let text = format!(
                "Name:\t{}\nState:\t{letter} (state)\nPid:\t{outer_id}\nGroups:\t{groups}\n\
                 NSpid:\t{outer_id}\t{id}\nSigPnd:\t{:016x}\nShdPnd:\tffffffffffffffff\n\
                 SigBlk:\t{:016x}\nSigIgn:\tffffffffffffffff\n",
                thread.name, thread.pending, thread.blocked
            );
            if letter == 'Z' {
                world.learn_of_exits();
            }
            return Some(text);
        }
        ("syscall", true) if !is_off_cpu => "running\n",
        ("syscall", true) if letter == 't' => "-1 0x7ffc0000 0x401000\n",
        ("syscall", true) => "202 0x0 0x0 0x0 0x0 0x0 0x0 0x7ffc0000 0x401000\n",
        // Older kernels go by the state alone.
        ("wchan", _) if !locks_wchan && letter != 'R' => return Some("futex_wait".into()),
        ("wchan", _) if is_off_cpu => "futex_wait",
        ("wchan", _) => "0",
        _ => return None,
    };
    if is_off_cpu {
        let (theirs, mine) = (thread.clock, world.me().clock);
        world.me().clock.join(&theirs);
        world.threads[index].due.join(&mine);
    }
    Some(text.to_owned())
}
