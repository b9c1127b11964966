//! Planted bugs that only the machine-code engines can see.

use suite_common::harness::Job;
use suite_common::report::Property;

use crate::litmus::{self, Historic};
use crate::machine::tamper::Tamper;
use crate::{binary, step};

/// A planted bug. Each of its jobs must end in a violation of `property`.
pub struct Mutant {
    pub name: &'static str,
    pub description: &'static str,
    pub property: Property,
    pub jobs: Vec<Job>,
}

pub fn mutants() -> Vec<Mutant> {
    use Property::{Harmless, InBounds, NoUseAfterFree, RightValue, Terminates};
    let both = |tamper| vec![binary::tampered(tamper), step::tampered(tamper)];
    let historic = |bug| vec![litmus::historic(bug)];
    let mutant = |name, description, property, jobs| Mutant { name, description, property, jobs };
    vec![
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
