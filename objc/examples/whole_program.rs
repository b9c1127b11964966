//! Runs a program with and without `libmcache_objc.so` in turn, and compares their CPU time.

use std::path::Path;
use std::process::{Command, ExitCode, Stdio};

fn main() -> ExitCode {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let outcome = match &arguments[..] {
        [library, rounds, program @ ..] if !program.is_empty() => match rounds.parse() {
            Ok(rounds @ 1..) => compare(Path::new(library), rounds, program),
            _ => Err(format!("ROUNDS must be a positive number, not {rounds}")),
        },
        _ => Err("usage: whole_program LIBRARY ROUNDS PROGRAM [ARGUMENT...]".into()),
    };
    outcome.map_or_else(
        |error| {
            eprintln!("{error}");
            ExitCode::from(2)
        },
        |()| ExitCode::SUCCESS,
    )
}

fn compare(library: &Path, rounds: usize, program: &[String]) -> Result<(), String> {
    let library = library.canonicalize().map_err(|error| format!("{library:?}: {error}"))?;
    let command = |is_served: bool| {
        let mut command = Command::new(&program[0]);
        command.args(&program[1..]).stdout(Stdio::null()).stderr(Stdio::null());
        command.envs(is_served.then_some(("LD_PRELOAD", &library)));
        command
    };

    let file = tempfile::NamedTempFile::new().map_err(|error| error.to_string())?;
    cpu_seconds(command(true).env("MCACHE_OBJC_STATS", file.path()))?;
    let counts: serde_json::Value = serde_json::from_reader(&file)
        .map_err(|_| format!("{} left no statistics: does it use libobjc?", program[0]))?;
    let [sends, hits] = ["sends", "hits"].map(|name| counts[name].as_f64().unwrap_or(0.0));

    // A second plain run shows how far apart two equal things come out.
    let (mut plain, mut ratios, mut controls) = (Vec::new(), Vec::new(), Vec::new());
    for round in 0..rounds {
        let mut seconds = [0.0; 3];
        for turn in (round..round + 3).map(|turn| turn % 3) {
            seconds[turn] = cpu_seconds(&mut command(turn == 1))?;
        }
        plain.push(seconds[0] * 1e3);
        ratios.push(seconds[1] / seconds[0]);
        controls.push(seconds[2] / seconds[0]);
    }
    let spread = |[low, median, high]: [f64; 3]| format!("{median:.3} ({low:.3} to {high:.3})");
    println!(
        "{}: {sends} sends, {:.2}% hits, {:.0} ms; with over without {}; without over without {}",
        program[0],
        100.0 * hits / sends,
        median(plain)[1],
        spread(median(ratios)),
        spread(median(controls)),
    );
    Ok(())
}

/// The median, between the order statistics that bound it with about 95% confidence.
fn median(mut values: Vec<f64>) -> [f64; 3] {
    values.sort_by(f64::total_cmp);
    let (middle, reach) = (values.len() / 2, (values.len() as f64).sqrt().ceil() as usize);
    [middle.saturating_sub(reach), middle, (middle + reach).min(values.len() - 1)]
        .map(|index| values[index])
}

fn cpu_seconds(command: &mut Command) -> Result<f64, String> {
    let before = children_s_seconds();
    let status = command.status().map_err(|error| format!("{command:?}: {error}"))?;
    if !status.success() {
        return Err(format!("{command:?} ended with {status}"));
    }
    Ok(children_s_seconds() - before)
}

fn children_s_seconds() -> f64 {
    // SAFETY: all zeroes is a valid structure, which the call then fills.
    let usage = unsafe {
        let mut usage = std::mem::zeroed();
        libc::getrusage(libc::RUSAGE_CHILDREN, &mut usage);
        usage
    };
    [usage.ru_utime, usage.ru_stime]
        .iter()
        .map(|it| it.tv_sec as f64 + it.tv_usec as f64 / 1e6)
        .sum()
}
