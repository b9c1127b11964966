//! What a search changes in the shipped code: nothing, a planted bug, or some orderings.

use std::fmt;
use std::str::FromStr;
use std::sync::atomic::Ordering::{self, AcqRel, Acquire, Relaxed, Release, SeqCst};

use cache_core::seam::{Access, Site};
use suite_common::suggest;

use crate::models::model::Hooks;
use crate::models::model::world::Tampering;
use crate::models::mutants::{self, Planted};

const ORDERINGS: [(Ordering, &str); 5] = [
    (Relaxed, "relaxed"),
    (Acquire, "acquire"),
    (Release, "release"),
    (AcqRel, "acqrel"),
    (SeqCst, "seqcst"),
];

#[derive(Clone)]
pub enum Fault {
    None,
    Mutant(&'static Planted),
    Orderings(Vec<(Site, Ordering)>),
}

impl Fault {
    pub(super) fn tampering(&self) -> Tampering {
        match self {
            Self::None => Tampering { hooks: Hooks::SOUND, orderings: Vec::new() },
            Self::Mutant(mutant) => {
                Tampering { hooks: mutant.hooks, orderings: mutant.orderings.to_vec() }
            }
            Self::Orderings(orderings) => {
                Tampering { hooks: Hooks::SOUND, orderings: orderings.clone() }
            }
        }
    }
}

pub fn ordering_name(ordering: Ordering) -> &'static str {
    ORDERINGS.iter().find(|(known, _)| *known == ordering).map_or("unknown", |(_, name)| name)
}

/// Parses `SITE=ORDERING`. A relaxed fence is none at all.
pub fn parse_change(text: &str) -> Result<(Site, Ordering), String> {
    let (site, ordering) =
        text.split_once('=').ok_or("a change is SITE=ORDERING, such as publish-mask=relaxed")?;
    let sites = Site::ALL.iter().filter(|site| site.access != Access::Locked);
    let Some(&site) = sites.clone().find(|known| known.name == site) else {
        return Err(suggest::unknown("site", site, sites.map(|site| site.name)));
    };
    let spelling = ordering.to_lowercase().replace(['_', '-'], "");
    let Some(&(ordering, name)) = ORDERINGS.iter().find(|(_, name)| *name == spelling) else {
        return Err(suggest::unknown("ordering", ordering, ORDERINGS.map(|(_, name)| name)));
    };
    match (site.access, ordering) {
        (Access::Load, Release | AcqRel) => {
            Err(format!("{} is a load, which cannot be {name}", site.name))
        }
        (Access::Store, Acquire | AcqRel) => {
            Err(format!("{} is a store, which cannot be {name}", site.name))
        }
        _ => Ok((site, ordering)),
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::None => f.write_str("shipped"),
            Self::Mutant(mutant) => f.write_str(mutant.name),
            Self::Orderings(orderings) => {
                let change = |&(site, ordering): &(Site, Ordering)| {
                    format!("{}={}", site.name, ordering_name(ordering))
                };
                f.write_str(&orderings.iter().map(change).collect::<Vec<_>>().join(","))
            }
        }
    }
}

impl FromStr for Fault {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if text == "shipped" {
            Ok(Self::None)
        } else if text.contains('=') {
            text.split(',').map(parse_change).collect::<Result<_, _>>().map(Self::Orderings)
        } else {
            let mutant = mutants::planted().find(|mutant| mutant.name == text);
            mutant
                .map(Self::Mutant)
                .ok_or_else(|| suggest::unknown("mutant", text, mutants::planted().map(|m| m.name)))
        }
    }
}
