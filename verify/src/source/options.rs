//! What to check, and how to read it.

use std::path::PathBuf;

use clap::Args;

#[derive(Args, Clone, Debug, Default, PartialEq, Eq)]
#[command(next_help_heading = "Your own source", about = None, long_about = None)]
pub struct Options {
    /// Model-check these C or C++ files: their main, or else their seven mcache_ functions
    #[arg(long = "source", value_name = "FILE", num_args = 1.., global = true)]
    pub files: Vec<PathBuf>,
    /// More flags for the compiler, which is $CC or $CXX
    #[arg(long, value_name = "FLAGS", allow_hyphen_values = true, global = true)]
    pub cflags: Vec<String>,
    /// Take volatile accesses for relaxed atomics, and not for races
    #[arg(long, global = true)]
    pub volatile_is_atomic: bool,
    /// Go on past data races, taking the accesses that race for relaxed atomics
    #[arg(long, global = true)]
    pub allow_races: bool,
    /// Let malloc return freed addresses in every scenario, which can show ABA
    #[arg(long, global = true)]
    pub reuse_addresses: bool,
}

impl Options {
    /// Whether `--source` was given. Its options alone are an error.
    pub fn is_asked(&self) -> Result<bool, String> {
        if self.files.is_empty() && *self != Self::default() {
            return Err("an option for your own source was given, but no --source FILE".to_owned());
        }
        Ok(!self.files.is_empty())
    }

    pub fn flags(&self) -> Result<Vec<String>, String> {
        let split = |text: &String| {
            shlex::split(text).ok_or_else(|| format!("--cflags has an unclosed quote: {text}"))
        };
        Ok(self.cflags.iter().map(split).collect::<Result<Vec<_>, _>>()?.concat())
    }
}
