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
    let release = match world.setting.proc {
        Proc::Absent => return None,
        Proc::NotDumpable(release) => Some(release),
        Proc::Own | Proc::Outer(_) => None,
    };
    if path == "/proc/sys/kernel/osrelease" {
        return Some(format!("{}\n", release.unwrap_or("6.1.0")));
    }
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
    let text = match (name, release) {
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
        ("syscall", None) if !is_off_cpu => "running\n",
        ("syscall", None) if letter == 't' => "-1 0x7ffc0000 0x401000\n",
        ("syscall", None) => "202 0x0 0x0 0x0 0x0 0x0 0x0 0x7ffc0000 0x401000\n",
        // Older kernels go by the state alone.
        ("wchan", Some("5.15.0" | "4.19.0")) if letter != 'R' => return Some("futex_wait".into()),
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
