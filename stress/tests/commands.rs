//! How `cache-stress` behaves as a command.

mod program;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use program::{command, run, run_and};
use std::fs;
use std::io::Read;
use std::process::Child;
use std::time::Duration;
use suite_common::report::Verdict;

const QUICK: &str = "trace traces/override.trace";

fn first_scenario() -> &'static str {
    cache_stress::scenario::list()[0].0
}

#[test]
fn bad_usage_is_refused_with_its_cause() {
    let scenario = first_scenario();
    for (arguments, cause) in [
        (&*format!("{scenario}x"), &*format!("the nearest are {scenario}")),
        ("trcae", "the nearest are trace"),
        ("--seconds 0", "above 0"),
        ("--seconds NaN", "above 0"),
        ("--seconds -1", "above 0"),
        ("--threads 0", "1..=1024"),
        ("--shard 3/2", "K from 1 to N"),
        ("--seconds 1 trace", "do not go with a command"),
        ("--library absent.so", "absent.so"),
        ("list --html page.html", "only --json"),
    ] {
        run(&mut command(arguments)).expect_refusal(cause);
    }
    for arguments in ["", QUICK] {
        run(command(arguments).env("MCACHE_RECLAIM", "epoch")).expect_refusal("not \"epoch\"");
    }
}

#[test]
fn help_has_examples_and_list_has_names() {
    for (arguments, text) in
        [("--help", "Examples:"), ("trace --help", "Examples:"), ("list", first_scenario())]
    {
        let outcome = run(&mut command(arguments));
        assert!(outcome.status == Some(0) && outcome.stdout.contains(text), "{arguments}");
    }
}

#[test]
fn the_environment_narrows_the_back_ends_and_the_report_says_how_it_ran() {
    let mut stress =
        command(&format!("{} --seconds 0.2 --seed 5 --profile default", first_scenario()));
    let report =
        run(stress.env("MCACHE_RECLAIM", "signal").env("MCACHE_EMULATED", "qemu")).expect(0);
    assert_eq!(report.hosts[0].backends, ["signal"]);
    assert_eq!((report.seed, report.hosts[0].emulated), (Some(5), true));
}

#[test]
fn an_unwritable_path_is_refused_before_the_run_and_spares_other_files() {
    let folder = tempfile::tempdir().unwrap();
    let earlier = folder.path().join("earlier.xml");
    fs::write(&earlier, "earlier").unwrap();
    for unwritable in [folder.path().join("absent/page.html"), folder.path().into()] {
        let mut stress = command("--seconds 3600");
        run(stress.arg("--junit").arg(&earlier).arg("--html").arg(unwritable))
            .expect_refusal("cannot write");
    }
    assert_eq!(fs::read_to_string(&earlier).unwrap(), "earlier");

    let page = folder.path().join("page.html");
    run(command(QUICK).arg("--junit").arg(&earlier).arg("--html").arg(&page)).expect(0);
    assert!(fs::read_to_string(earlier).unwrap().contains("<testcase"));
    assert!(fs::read_to_string(page).unwrap().contains("<h2>Properties"));
}

#[test]
fn a_closed_pipe_is_quiet() {
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    run(command(QUICK).stdout(writer)).expect(0);
}

#[test]
fn progress_and_colour_need_a_terminal_and_colour_heeds_no_color() {
    let on_terminal = |no_color: &str| {
        let terminal = nix::pty::openpty(None, None).unwrap();
        let mut replay = command(QUICK);
        replay.stdout(terminal.slave.try_clone().unwrap()).stderr(terminal.slave);
        let mut child = replay.env("TERM", "xterm").env("NO_COLOR", no_color).spawn().unwrap();
        drop(replay);
        let mut shown = Vec::new();
        // A terminal with no program left on it gives an error, not an end.
        let _ = fs::File::from(terminal.master).read_to_end(&mut shown);
        assert!(child.wait().unwrap().success());
        String::from_utf8(shown).unwrap()
    };
    let (green, progress) = ("\u{1b}[32m", "] 0/1");
    let coloured = on_terminal("");
    assert!(coloured.contains(green) && coloured.contains(progress), "{coloured:?}");
    assert!(!on_terminal("1").contains(green));
    let piped = run(&mut command(QUICK));
    assert!(!piped.stdout.contains('\u{1b}') && piped.stderr.is_empty());
}

/// The running processes whose environment holds `marker`, which forks and new programs inherit.
fn marked(marker: &str) -> usize {
    let environments =
        fs::read_dir("/proc").unwrap().flatten().map(|entry| entry.path().join("environ"));
    let holds_marker = |bytes: &Vec<u8>| String::from_utf8_lossy(bytes).contains(marker);
    environments.flat_map(fs::read).filter(holds_marker).count()
}

fn wait_until(what: &str, condition: impl Fn() -> bool) {
    let is_met = (0..6000).any(|_| {
        std::thread::sleep(Duration::from_millis(10));
        condition()
    });
    assert!(is_met, "gave up waiting until {what}");
}

#[test]
fn a_stopped_run_leaves_no_child_and_is_inconclusive() {
    for signal in [Signal::SIGINT, Signal::SIGTERM, Signal::SIGKILL] {
        let marker = format!("{}-{signal}", std::process::id());
        let stop = |program: &mut Child| {
            wait_until("the program, a guard and a check run", || marked(&marker) >= 3);
            kill(Pid::from_raw(program.id() as i32), signal).unwrap();
        };
        let outcome = run_and(command("--seconds 3600").env("MARKER", &marker), stop);
        wait_until("no child is left", || marked(&marker) == 0);
        if signal != Signal::SIGKILL {
            let report = outcome.expect(3);
            assert_eq!(report.verdict, Verdict::Inconclusive);
            assert_eq!(report.checks.last().unwrap().note.as_deref(), Some("interrupted"));
        }
    }
}
