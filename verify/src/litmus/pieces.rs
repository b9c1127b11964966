//! The pieces of a program that the tests are put together from.

use cache_core::seam::{MaskPlace, Shape, Site, Stage};

use super::program::Place::{Answer, Buckets, Key, Mark, Mask, Round, Tags, Value};
use super::program::{Op, Place};
use super::{extract, writers};
use crate::machine::code::Addresses;
use crate::machine::decode::Arch;
use crate::machine::image::Image;
use crate::machine::source::Source;

/// One profile's code, by one path through each piece.
pub struct Pieces {
    /// Empty where the mask is packed with the pointer.
    pub mask: Vec<Op>,
    pub hit: Vec<Op>,
    pub publish: Vec<Op>,
    pub fill: Vec<Op>,
    pub answer: Vec<Op>,
}

/// The accesses on each path through one piece.
type Paths = Vec<Vec<Op>>;

impl Pieces {
    /// Every different combination, over all copies of the readers of the wanted profiles.
    pub fn all(
        source: &Source,
        wanted: impl Fn(Shape) -> bool,
    ) -> Result<(Arch, Vec<Self>), String> {
        let image = source.image()?;
        // The writers are Rust, so only this machine's are to be had beside the readers' text.
        let own = matches!(source, Source::Text(_)).then(Image::of_this_program).transpose()?;
        let mut all = Vec::new();
        for (profile, shape) in crate::machine::shapes().filter(|&(_, shape)| wanted(shape)) {
            let writers = match &own {
                Some(own) => writers_by_sites(own, profile, shape)?,
                None => writers(&image, profile, shape)?,
            };
            all.extend(Self::combine(readers(&image, shape)?, writers, profile)?);
        }
        Ok((image.arch, all))
    }

    pub fn combine(
        [masks, hits]: [Paths; 2],
        [publish, fill, answer]: [Paths; 3],
        profile: &str,
    ) -> Result<Vec<Self>, String> {
        let mut combinations = vec![vec![]];
        for choice in [masks, hits, publish, fill, answer].map(distinct) {
            let extend = |so_far: &Vec<_>| -> Vec<_> {
                choice.iter().map(|ops| [so_far, &[ops.clone()][..]].concat()).collect()
            };
            combinations = combinations.iter().flat_map(extend).collect();
        }
        if combinations.is_empty() {
            return Err(format!("the program has no reader for {profile}"));
        }
        let pieces = combinations.into_iter().filter_map(|pieces| pieces.try_into().ok());
        let named =
            |[mask, hit, publish, fill, answer]: [_; 5]| Self { mask, hit, publish, fill, answer };
        Ok(pieces.map(named).collect())
    }

    /// The mask's load and the stage. The compiled code between can only add order.
    pub fn lookup(&self) -> Vec<Op> {
        [self.mask.clone(), self.stage()].concat()
    }

    /// The stage alone, as after a signal that came once the mask was loaded.
    pub fn stage(&self) -> Vec<Op> {
        self.hit.iter().filter(|op| !op.touches(Mark)).cloned().collect()
    }

    pub fn is_marked(&self) -> bool {
        self.hit.iter().any(|op| op.touches(Mark))
    }

    pub fn has_tags(&self) -> bool {
        self.hit.iter().any(|op| op.touches(Tags))
    }

    /// A new table's plain stores, and its publication.
    pub fn growth(&self) -> Vec<Op> {
        [&[Value, Key, Tags].map(Op::store)[..], &self.publish].concat()
    }
}

/// The mask's loads, and the hits.
pub fn readers(image: &Image, shape: Shape) -> Result<[Paths; 2], String> {
    let has_own_mask = shape.mask == MaskPlace::Own;
    let (mut masks, mut hits) = (if has_own_mask { vec![] } else { vec![vec![]] }, vec![]);
    for record in image.records.iter().filter(|record| record.serves(shape)) {
        if record.probes() {
            let lowering = record.is_marked.then(|| Op::at(Site::LOWER_MARK, Mark));
            let found = extract::hits(image, record, shape)?.into_iter();
            hits.extend(found.map(|hit| hit.into_iter().chain(lowering.clone()).collect()));
        } else if record.stage == Stage::Mask && has_own_mask {
            masks.extend(extract::mask_load(image, record)?);
        }
    }
    Ok([masks, hits])
}

/// The functions `publish`, `fill` and `answer`.
fn writers(image: &Image, profile: &str, shape: Shape) -> Result<[Paths; 3], String> {
    let writers = writers::find(image, profile)?;
    let published: &[Place] =
        if shape.mask == MaskPlace::Own { &[Buckets, Mask] } else { &[Buckets] };
    Ok([
        extract::stores(image, writers.publish, published)?,
        extract::stores(image, writers.fill, &[Key, Value])?,
        extract::answer(image, writers.answer)?,
    ])
}

/// The writers' accesses in their order, each with the strength that its site asks of the compiler.
pub fn writers_by_sites(image: &Image, profile: &str, shape: Shape) -> Result<[Paths; 3], String> {
    let at_site = |op: &Op| {
        let place = op.access()?.place;
        let site = match place {
            Buckets if shape.mask == MaskPlace::Own => Site::PUBLISH_BUCKETS,
            Buckets => Site::PUBLISH_PACKED,
            Mask => Site::PUBLISH_MASK,
            Key => Site::FILL_KEY,
            Value => Site::FILL_VALUE,
            Round => Site::READ_ROUND,
            Answer => Site::ANSWER,
            _ => return None,
        };
        Some(Op::at(site, place))
    };
    let by_sites =
        |paths: Paths| paths.iter().map(|ops| ops.iter().filter_map(at_site).collect()).collect();
    Ok(writers(image, profile, shape)?.map(by_sites))
}

pub fn distinct<T: Clone + Eq + std::hash::Hash>(mut items: Vec<T>) -> Vec<T> {
    let mut seen = std::collections::HashSet::new();
    items.retain(|item| seen.insert(item.clone()));
    items
}
