//! The scripts, in families. See `script.rs` for their letters.
//!
//! The keys `a`, `b` and `c` share a slot, and `d` does not. Each script ends with one thread
//! reading the keys, collecting, freeing the cache and looking for leaks.

use fastrand::Rng;

use super::learn::{Threshold, Traits};
use super::script::numbered_key;
use crate::models::explore::Budget;
use crate::source::search::{Case, Family, Method};

/// In a script, `{full}` inserts keys up to a threshold, `{next}` is the key that passes it and
/// `{after}` the one after, `{grown}` inserts through `{next}`, and `{far}` is then looked up last.
struct Template {
    name: &'static str,
    method: Method,
    scripts: &'static [&'static str],
    /// These are repeated at every threshold. The others use the first that replaces a table.
    at_each_threshold: &'static [&'static str],
}

const THOROUGH: Template =
    Template { name: "", method: Method::Thorough, scripts: &[], at_each_threshold: &[] };

const TEMPLATES: [Template; 13] = [
    Template {
        name: "one-thread",
        method: Method::Once,
        scripts: &[
            "/i{a}.g{a}.g{b}.c.g{a}.p{b}.g{a}.p{a}.p{c}.g{a}.g{b}.g{d}",
            "/p{a}.G{a}.P{a}.g{a}.c.G{a}.g{a}.C.G{a}.p{a}.n.g{a}",
            "/s96.c.g{a}.s96.c.g{a}",
            "/a",
            "p{a}/c.g{a}+600",
            "p{a}/c.i{d}.g{a}+600",
            "/h",
            "/h1",
        ],
        ..THOROUGH
    },
    Template {
        name: "fill",
        scripts: &[
            "/i{a}/g{a}.g{a}",
            "i{d}/i{a}/g{a}.g{d}",
            "i{d}.c/i{a}/g{a}",
            "/i{a}.i{d}/g{d}.g{a}",
        ],
        ..THOROUGH
    },
    Template {
        name: "collision",
        scripts: &[
            "i{a}/i{b}/g{b}.g{a}",
            "p{a}/i{b}/g{a}.g{b}",
            "i{a}.i{b}/i{c}/g{c}",
            "i{a}/i{b}.i{c}.i{a}/g{a}",
        ],
        ..THOROUGH
    },
    Template {
        name: "growth",
        scripts: &["{full}/i{next}.i{after}.k/g{after}"],
        at_each_threshold: &[
            "{full}/i{next}.k/g{next}",
            "{full}/i{next}.k/g{a}",
            "{full}/i{next}/g{far}",
        ],
        ..THOROUGH
    },
    Template {
        name: "clear",
        scripts: &[
            "i{a}/c.k/g{a}",
            "p{a}/c.k/g{a}.g{a}",
            "i{a}/c.t/g{a}.l.g{a}",
            "i{a}.i{b}/c/g{b}.g{a}",
            "i{a}/g{a}.l.g{a}/c.t",
        ],
        at_each_threshold: &["{grown}/c.i{a}/g{far}", "{grown}/c.k/g{next}"],
        ..THOROUGH
    },
    Template {
        name: "slot-reuse",
        scripts: &[
            "i{a}/c.i{b}/g{a}",
            "i{a}/c.i{b}/g{b}",
            "i{a}.c/i{b}/g{a}.g{b}",
            "p{a}/c.i{a}/g{a}",
            "i{a}/c.k.i{b}/g{a}.g{b}",
            "i{a}/c.i{b}.c.i{a}/g{a}",
            "i{a}.c/i{a}/g{a}",
            "i{a}.i{b}/c.i{b}.i{a}/g{a}.g{b}",
            "p{a}/c.i{b}.g{b}/g{a}.g{b}",
            "i{a}/c.i{d}.i{b}/g{a}",
        ],
        ..THOROUGH
    },
    Template {
        name: "racing-writers",
        scripts: &[
            "p{d}/i{a}.g{a}/i{a}.g{a}",
            "p{a}/i{b}.g{b}/i{b}.g{b}",
            "p{b}.p{a}/i{b}.g{b}/g{b}",
            "{roomy}/i{d}.g{d}/i{d}.g{d}",
            "/i{a}.g{a}/i{a}.g{a}",
            "/i{a}/i{b}",
            "i{d}/i{a}/i{b}",
            "i{a}/i{d}/c",
            "i{a}/i{b}/c.i{c}",
            "i{a}/c.g{a}/c.g{a}",
            "{full}.I{a}/i{next}/C.I{b}",
        ],
        at_each_threshold: &[
            "{full}/i{next}/i{after}",
            "{full}/i{next}/c.g{a}",
            "{full}/i{next}/i{next}",
        ],
        ..THOROUGH
    },
    Template {
        name: "collection",
        scripts: &[
            "i{a}/c/k",
            "i{a}/c.k/k",
            "{full}/i{next}/k",
            "i{a}/c.k.k.k/g{a}.g{a}",
            "i{a}/c.k.i{a}.c.k/g{a}",
            "i{a}/g{a}/c.k.k.k",
        ],
        ..THOROUGH
    },
    Template {
        name: "racing-readers",
        scripts: &[
            "p{a}.p{b}.g{a}/g{a}.g{b}/g{b}.g{a}",
            "i{a}.i{b}/g{a}/g{b}",
            "i{a}.I{a}/g{a}/G{a}.g{a}",
        ],
        ..THOROUGH
    },
    Template {
        name: "address-reuse",
        scripts: &[
            "/p{a}.n.g{a}.p{b}.c.k.p{d}.g{b}",
            "p{a}/c.k.i{a}/g{a}",
            "i{a}/c.k.i{b}/g{a}.g{a}",
        ],
        ..THOROUGH
    },
    Template {
        name: "two-readers",
        scripts: &[
            "i{a}/c.k/g{a}/g{a}",
            "i{a}/i{b}/g{a}/g{b}",
            "{full}/i{next}.k/g{a}/g{next}",
            "i{a}/c.i{b}/g{a}/g{b}",
        ],
        ..THOROUGH
    },
    Template {
        name: "two-writers",
        scripts: &[
            "i{a}/c/k/g{a}",
            "i{d}/i{a}/i{b}/g{a}",
            "{full}/i{next}/c/g{a}",
            "i{a}/c/i{b}/g{a}",
            "i{a}.c.i{a}/c/k/g{a}",
        ],
        ..THOROUGH
    },
    // Any counter of eight bits comes round in 256 writes, whatever its step.
    Template {
        name: "held-reader",
        method: Method::Hold,
        scripts: &[
            "i{a}/c.i{b}+256/g{a}",
            "i{a}/c.i{b}+256/g{b}",
            "i{a}/i{b}.i{c}+256/g{a}",
            "i{a}/c.i{a}.k+256/g{a}",
            "p{b}.p{c}.p{a}/g{b}.g{c}+256/g{a}",
        ],
        ..THOROUGH
    },
];

const REUSING_ADDRESSES: [&str; 2] = ["address-reuse", "long-history"];

pub fn families(traits: &Traits, budget: Budget, seed: u64) -> Vec<Family> {
    let most = budget.pick(3, 4, 4);
    let of_kind = |grows| traits.thresholds.iter().filter(move |known| known.grows == grows);
    let mut thresholds: Vec<Threshold> =
        of_kind(true).take(most).chain(of_kind(false).take(most - 1)).copied().collect();
    let first = thresholds.iter().find(|known| known.filled > 0).copied();
    let first = first.unwrap_or(Threshold { filled: 1, grows: false, far: traits.apart });
    thresholds.sort_by_key(|known| known.filled);

    let mut families = Vec::new();
    for Template { name, method, scripts, at_each_threshold } in TEMPLATES {
        let fixed = scripts.iter().map(|script| expand(script, traits, first));
        let repeated = thresholds.iter().flat_map(|&threshold| {
            at_each_threshold.iter().map(move |script| expand(script, traits, threshold))
        });
        families.push(family(name, method, repeated.chain(fixed)));
    }
    let mut rng = Rng::with_seed(seed);
    let keys: Vec<usize> =
        traits.alike.into_iter().chain([traits.apart]).chain((1..5).map(numbered_key)).collect();
    for (name, threads, calls, executions) in [("crowd", 5, 4, 100), ("long-history", 3, 24, 25)] {
        let scripts =
            (0..budget.pick(4, 16, 64)).map(|_| random_script(&mut rng, &keys, threads, calls));
        let executions = executions * budget.pick(1, 8, 40);
        families.push(family(name, Method::Sample { seed, executions }, scripts));
    }
    families
}

fn family(name: &str, method: Method, scripts: impl Iterator<Item = String>) -> Family {
    let mut cases = Vec::new();
    for text in scripts {
        let script = Some(text.parse().expect("the suite's scripts are sound"));
        let case =
            Case { script, reuses_addresses: REUSING_ADDRESSES.contains(&name), racy: Vec::new() };
        if !cases.contains(&case) {
            cases.push(case);
        }
    }
    Family { name: name.to_owned(), method, cases }
}

fn expand(template: &str, traits: &Traits, Threshold { filled, far, .. }: Threshold) -> String {
    // Its last key can witness that nothing was dropped, since two more inserts cause no growth.
    let has_room = |&count: &usize| {
        traits
            .thresholds
            .iter()
            .all(|known| !known.grows || !(count..count + 2).contains(&known.filled))
    };
    let roomy = (1..).find(has_room).unwrap_or(1) - 1;
    let [a, b, c] = traits.alike;
    let keys = [
        ("{a}", a),
        ("{b}", b),
        ("{c}", c),
        ("{d}", traits.apart),
        ("{next}", numbered_key(filled)),
        ("{after}", numbered_key(filled + 1)),
        ("{far}", far),
    ];
    let text = template
        .replace("{full}", &format!("f{filled:x}"))
        .replace("{grown}", &format!("f{:x}", filled + 1))
        .replace("{roomy}", &format!("f{roomy:x}.p{:x}", numbered_key(roomy)));
    keys.iter().fold(text, |text, (name, key)| text.replace(name, &format!("{key:x}")))
}

/// The first two threads mostly write, and the others only read.
fn random_script(rng: &mut Rng, keys: &[usize], threads: usize, calls: usize) -> String {
    let keys = &keys[..rng.usize(2..=keys.len())];
    let mut text = format!("i{:x}", keys[0]);
    for thread in 0..threads {
        let mut call = || {
            let key = keys[rng.usize(..keys.len())];
            match if thread < 2 { rng.u8(..10) } else { 9 } {
                0..5 => format!("i{key:x}"),
                5..7 => "c".to_owned(),
                7 => "k".to_owned(),
                _ => format!("g{key:x}"),
            }
        };
        text += &format!("/{}", (0..calls).map(|_| call()).collect::<Vec<_>>().join("."));
    }
    text
}
