//! Replay tokens: `s1:SOURCE:TRACE:FILES:CFLAGS:SWITCHES:CHECK:SCRIPT:RACY:SCHEDULE`.
//!
//! `SOURCE` is a checksum of the files, and `TRACE` one of the counterexample. Lists are joined by
//! commas, and a byte that a shell or this format would mind is written `%XX`.

use std::ffi::OsString;
use std::fmt;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::str::FromStr;

use suite_common::report::{Check, Failure, Verdict};

use crate::rc11::Schedule;
use crate::source::Options;
use crate::source::search::{Case, Searcher};

#[derive(Clone, Debug, PartialEq)]
pub struct Token {
    source: u32,
    trace: u32,
    pub options: Options,
    pub name: String,
    pub case: Case,
    schedule: Schedule,
}

fn source_checksum(options: &Options) -> u32 {
    let texts: Vec<_> =
        options.files.iter().map(|file| std::fs::read(file).unwrap_or_default()).collect();
    crc32fast::hash(&texts.concat())
}

fn trace_checksum(failure: &Failure) -> u32 {
    let steps = failure.steps.iter().map(|step| format!("{} {}\n", step.thread, step.text));
    crc32fast::hash(steps.collect::<String>().as_bytes())
}

impl Token {
    pub const PREFIX: &str = "s1:";

    pub fn new(
        options: &Options,
        name: &str,
        case: Case,
        schedule: Schedule,
        failure: &Failure,
    ) -> Self {
        let (source, trace) = (source_checksum(options), trace_checksum(failure));
        // The case has the races that were allowed, and says whether addresses are reused.
        let case =
            Case { reuses_addresses: case.reuses_addresses || options.reuse_addresses, ..case };
        let options = Options { allow_races: false, reuse_addresses: false, ..options.clone() };
        Self { source, trace, options, name: name.to_owned(), case, schedule }
    }

    pub fn replay(&self, searcher: &Searcher) -> Check {
        let is_same_source = self.source == source_checksum(&self.options);
        let changed = if is_same_source {
            "a header or the compiler differs"
        } else {
            "the source has changed"
        };
        match super::retell(searcher, &self.name, self.case.clone(), self.schedule.clone()) {
            None => Check::inconclusive(format!(
                "{changed}, and the failure does not repeat: check it all again"
            )),
            Some(check) if check.verdict != Verdict::Fail => check,
            Some(check) => {
                let is_same = check.failure.as_ref().map(trace_checksum) == Some(self.trace);
                check.with_note(match (is_same_source, is_same) {
                    (true, true) => "the failure repeats exactly".to_owned(),
                    (false, true) => format!("{changed}, and the failure repeats exactly"),
                    (_, false) => format!("{changed}, and this failure differs"),
                })
            }
        }
    }
}

fn encode<'a>(items: impl IntoIterator<Item = &'a [u8]>) -> String {
    let byte = |&byte: &u8| match byte {
        _ if byte.is_ascii_alphanumeric() || b"_./=+-".contains(&byte) => {
            char::from(byte).to_string()
        }
        _ => format!("%{byte:02X}"),
    };
    items
        .into_iter()
        .map(|item| item.iter().map(byte).collect::<String>())
        .collect::<Vec<_>>()
        .join(",")
}

fn decode(list: &str) -> Option<Vec<Vec<u8>>> {
    let item = |text: &str| {
        let mut pieces = text.split('%');
        let mut bytes = pieces.next()?.as_bytes().to_vec();
        for piece in pieces {
            let (digits, rest) = piece.split_at_checked(2)?;
            bytes.push(u8::from_str_radix(digits, 16).ok()?);
            bytes.extend(rest.bytes());
        }
        Some(bytes)
    };
    list.split(',').filter(|text| !text.is_empty()).map(item).collect()
}

impl fmt::Display for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { source, trace, options, name, case, schedule } = self;
        let files = encode(options.files.iter().map(|file| file.as_os_str().as_bytes()));
        let flags = encode(options.cflags.iter().map(String::as_bytes));
        let switches = [(options.volatile_is_atomic, 'v'), (case.reuses_addresses, 'r')];
        let switches: String =
            switches.iter().filter(|switch| switch.0).map(|switch| switch.1).collect();
        let script = case.script.as_ref().map(ToString::to_string).unwrap_or_default();
        let racy: Vec<_> = case.racy.iter().map(|offset| format!("{offset:x}")).collect();
        write!(f, "{}{source:08x}:{trace:08x}:{files}:{flags}:{switches}:", Self::PREFIX)?;
        write!(f, "{name}:{script}:{}:{schedule}", racy.join(","))
    }
}

impl FromStr for Token {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let fields: Vec<&str> = text.trim().split(':').collect();
        let ["s1", source, trace, files, flags, switches, name, script, racy, schedule] =
            fields[..]
        else {
            return Err(
                "a token of --source has ten parts joined by colons; was it cut short?".to_owned()
            );
        };
        let damaged = |part: &str| format!("the token is damaged at {part:?}");
        let checksum = |field| u32::from_str_radix(field, 16).map_err(|_| damaged(field));
        let paths =
            decode(files).filter(|paths| !paths.is_empty()).ok_or_else(|| damaged(files))?;
        let cflags = decode(flags)
            .and_then(|flags| flags.into_iter().map(|flag| String::from_utf8(flag).ok()).collect());
        let offsets = racy.split_terminator(',').map(|offset| usize::from_str_radix(offset, 16));
        if !switches.chars().all(|switch| "vr".contains(switch)) {
            return Err(damaged(switches));
        }
        let options = Options {
            files: paths.into_iter().map(|path| OsString::from_vec(path).into()).collect(),
            cflags: cflags.ok_or_else(|| damaged(flags))?,
            volatile_is_atomic: switches.contains('v'),
            ..Options::default()
        };
        let case = Case {
            script: (!script.is_empty()).then(|| script.parse()).transpose()?,
            reuses_addresses: switches.contains('r'),
            racy: offsets.collect::<Result<_, _>>().map_err(|_| damaged(racy))?,
        };
        let (source, trace) = (checksum(source)?, checksum(trace)?);
        Ok(Self {
            source,
            trace,
            options,
            name: name.to_owned(),
            case,
            schedule: schedule.parse()?,
        })
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::Token;

    const RELEASED: &str = "s1:0badf00d:00c0ffee:my%20cache.c,b.cpp:-DBUG%20-Ia%3Ab:vr:clear:i1000/c.I9+256/g1000:1a2,1b0:0x9.1r2.1f0.1s0";

    #[test]
    fn a_token_reads_back_as_written() {
        let token: Token = RELEASED.parse().unwrap();
        assert_eq!(token.options.flags().unwrap(), ["-DBUG", "-Ia:b"]);
        assert_eq!(token.to_string(), RELEASED);
    }

    proptest! {
        #![proptest_config(Config { cases: 2000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

        #[test]
        fn a_damaged_token_is_refused_or_stable(
            at in 0..RELEASED.len(),
            cut in 0..9_usize,
            junk in "[:,./%+xrg0-9]{0,4}|\\PC{0,3}",
        ) {
            let mut text = RELEASED.to_owned();
            text.replace_range(at..(at + cut).min(text.len()), &junk);
            if let Ok(token) = text.parse::<Token>() {
                prop_assert_eq!(token.to_string().parse::<Token>(), Ok(token));
            }
        }
    }
}
