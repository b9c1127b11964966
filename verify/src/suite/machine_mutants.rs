//! Planted bugs that only the machine-code engines can see.

use suite_common::harness::Job;
use suite_common::report::Property;

use crate::litmus::{self, Historic};
use crate::machine::assembly::transcript::{Edit, Transcript};
use crate::machine::decode::Arch::{self, Aarch64, X86_64};
use crate::machine::source::Source;
use crate::machine::tamper::Tamper;
use crate::{binary, interpret, step};

/// A planted bug. Each of its jobs must end in a violation of `property`.
pub struct Mutant {
    pub name: &'static str,
    pub description: &'static str,
    pub property: Property,
    pub jobs: Vec<Job>,
}

pub fn mutants() -> Vec<Mutant> {
    use Property::{Harmless, InBounds, NoUseAfterFree, Publishes, RightValue, Terminates};
    let both = |tamper| vec![binary::tampered(tamper), step::tampered(tamper)];
    let historic = |bug| vec![litmus::historic(bug)];
    let mutant = |name, description, property, jobs| Mutant { name, description, property, jobs };
    vec![
        mutant(
            "aarch64-ldr-for-ldar",
            "in the assembly text, plain loads stand for the acquiring ones",
            RightValue,
            vec![ordering("litmus-fill", &|text| text.replace("ldar", "ldr"))],
        ),
        mutant(
            "aarch64-plain-mask-load",
            "in the assembly text, a plain load reads the mask",
            InBounds,
            vec![ordering("litmus-mask-after-buckets", &|text| {
                text.replace("ldar {mask}", "ldr {mask}")
            })],
        ),
        mutant(
            "aarch64-header-ldr-for-ldar",
            "in the C header's text, a plain load reads the key",
            Publishes,
            vec![litmus::guests(planted(Aarch64, &|text| text.replace("ldar", "ldr")).transcript)],
        ),
        mutant(
            "aarch64-send-loses-argument",
            "in the assembly text, a send that misses does not restore x8",
            RightValue,
            vec![planted(Aarch64, &|text| text.replace("ldr x8,", "ldr x9,")).sends()],
        ),
        mutant("aarch64-ends-early", ENDS_EARLY, NoUseAfterFree, ends_early(Aarch64)),
        mutant("x86_64-ends-early", ENDS_EARLY, NoUseAfterFree, ends_early(X86_64)),
        mutant("aarch64-unmasked-scan", UNMASKED, InBounds, vec![interpreted(Aarch64, &unmask)]),
        mutant("x86_64-unmasked-scan", UNMASKED, InBounds, vec![interpreted(X86_64, &unmask)]),
        mutant(
            "aarch64-key-for-value",
            MISPLACED,
            RightValue,
            vec![interpreted(Aarch64, &misplace)],
        ),
        mutant("x86_64-key-for-value", MISPLACED, RightValue, vec![interpreted(X86_64, &misplace)]),
        mutant(
            "range-starts-late",
            "the protected range starts one instruction late",
            NoUseAfterFree,
            both(Tamper::StartsLate),
        ),
        mutant(
            "range-ends-early",
            "the protected range ends one instruction early",
            NoUseAfterFree,
            both(Tamper::EndsEarly),
        ),
        mutant(
            "guest-range-starts-late",
            "the same late start in the send, the C header and emitted code",
            NoUseAfterFree,
            step::tampered_visitors(Tamper::StartsLate).into(),
        ),
        mutant(
            "wrong-signature",
            "the abort path lacks the rseq signature",
            Terminates,
            both(Tamper::WrongSignature),
        ),
        mutant(
            "call-in-range",
            "the reader calls out of its range",
            NoUseAfterFree,
            vec![binary::tampered(Tamper::CallInRange)],
        ),
        mutant(
            "abort-path-does-not-unwind",
            "a backtrace from an abort path loses the caller",
            Harmless,
            vec![binary::tampered(Tamper::LosesWayBack)],
        ),
        mutant(
            "ldp-reader",
            "one ldp loads the mask and the buckets, as in objc4-756",
            InBounds,
            historic(Historic::LdpReader),
        ),
        mutant(
            "compiler-barrier-only",
            "only the compiler keeps the buckets' store before the mask's",
            InBounds,
            historic(Historic::CompilerBarrierOnly),
        ),
        mutant(
            "relaxed-packed-store",
            "a relaxed store publishes the packed word, as in objc4-781",
            RightValue,
            historic(Historic::RelaxedPackedStore),
        ),
    ]
}

const ENDS_EARLY: &str = "in the assembly text, the range's last instruction comes after its end";
const UNMASKED: &str = "in the assembly text, a scan does not mask its offset";
const MISPLACED: &str = "in the assembly text, a scan takes the key for the value";

fn ordering(test: &str, edit: Edit) -> Job {
    let source = Source::Text(Transcript { arch: Aarch64, edit: Some(edit) });
    let job = litmus::jobs(&source).into_iter().find(|job| job.name == source.name(test));
    job.expect("a mutant names a litmus test")
}

fn interpreted(arch: Arch, edit: Edit) -> Job {
    planted(arch, edit).lookups()
}

fn planted(arch: Arch, edit: Edit) -> interpret::Settings {
    interpret::Settings { transcript: Transcript { arch, edit: Some(edit) }, seed: 1, effort: 1 }
}

fn ends_early(arch: Arch) -> Vec<Job> {
    let edit: Edit = &|text| {
        let mut lines: Vec<_> = text.lines().collect();
        // Only in a scan: its last instruction is a hit's alone, so nothing else changes.
        if let Some(last) = lines.iter().position(|line| line.contains("{value_offset}")) {
            lines.retain(|&line| line != "4:");
            lines.insert(last, "4:");
        }
        lines.join("\n")
    };
    vec![binary::job(Source::Text(Transcript { arch, edit: Some(edit) }))]
}

fn unmask(text: &str) -> String {
    let kept = text.lines().filter(|line| !line.starts_with("and {at},"));
    kept.collect::<Vec<_>>().join("\n")
}

fn misplace(text: &str) -> String {
    text.replace("{value_offset}", "{key_offset}")
}
