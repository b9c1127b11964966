//! Measures mcache beside its peers. docs/benchmarks.md gives the method.

mod maps;
mod measure;
mod passes;
mod report;
mod suites;
mod workload;

use anyhow::{Error, Result, ensure};
use clap::Parser;
use report::{Report, Results, chart, text};
use std::path::PathBuf;
use std::process::ExitCode;
use suite_common::report::{check_writable, print, refuse, write_file};
use suites::Session;
use workload::recording::Recording;

const EXAMPLES: &str = "Examples:
  cargo bench-report                      everything, in about two minutes
  cargo bench-report --headline           the main targets
  cargo bench-report trace-hit            one table
  cargo bench-report '/1024 keys' --quick one size, in every table
  cargo bench-report --trace app.trace    another program's sends";

/// Measures mcache beside its peers, and says which targets are met.
#[derive(Parser)]
#[command(after_help = EXAMPLES)]
struct Arguments {
    /// Run only the cases whose "table/row" name contains this
    #[arg(default_value = "", hide_default_value = true)]
    filter: String,
    /// Fewer rounds, and no tables of a million keys
    #[arg(long)]
    quick: bool,
    /// Only the targets for hits, sends, fills and memory, in under a minute
    #[arg(long)]
    headline: bool,
    /// Use this trace instead of the two that ship; may be repeated
    #[arg(long, value_name = "FILE")]
    trace: Vec<PathBuf>,
    /// Use this libmcache.so instead of building one
    #[arg(long, value_name = "PATH")]
    library: Option<PathBuf>,
    /// Print the tables as Markdown
    #[arg(long)]
    markdown: bool,
    /// Where to write every sample [default: bench.json beside this program]
    #[arg(long, value_name = "FILE")]
    json: Option<PathBuf>,
    /// Where to write the chart [default: bench.svg beside this program]
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
    #[arg(long, hide = true)]
    child: bool,
}

fn main() -> ExitCode {
    run(Arguments::parse())
        .map_or_else(|error| refuse(format!("{error:#}")), |()| ExitCode::SUCCESS)
}

fn output_path(given: Option<PathBuf>, default_name: &str) -> Result<PathBuf> {
    let path = given.unwrap_or(std::env::current_exe()?.with_file_name(default_name));
    check_writable(&path).map_err(Error::msg)?;
    Ok(path)
}

fn run(arguments: Arguments) -> Result<()> {
    let Arguments { filter, quick, headline, .. } = arguments;
    let mut session = Session { filter, quick, headline, results: Results::default() };
    let recordings = Recording::read_all(&arguments.trace)?;
    if arguments.child {
        session.run_in_child(&recordings);
        print(&serde_json::to_string(&session.results)?);
        return Ok(());
    }
    let json = output_path(arguments.json, "bench.json")?;
    let svg = output_path(arguments.svg, "bench.svg")?;
    let backend = cache_core::backend()?;
    session.run_all(&recordings, arguments.library.as_deref())?;

    let Session { filter, mut results, .. } = session;
    ensure!(
        !results.comparisons.is_empty() || !results.notes.is_empty(),
        "no case has {filter:?} in its name; names look like \"uniform-hit/1024 keys, 16 apart\""
    );
    if cfg!(debug_assertions) {
        results.notes.push("This is not a release build, so its timings mean nothing.".into());
    }
    let report = Report::new(results, backend.to_string(), quick);
    print(&text::render(&report, arguments.markdown));
    write_file(&json, &serde_json::to_string_pretty(&report)?).map_err(Error::msg)?;
    write_file(&svg, &chart::render(&report)).map_err(Error::msg)?;
    eprintln!("Wrote {} and {}", json.display(), svg.display());
    Ok(())
}
