//! Lookups to interpret: in tables that the library built, and in corrupt ones of every size.

use std::collections::HashMap;
use std::num::NonZeroUsize;

use cache_core::Cache;
use cache_core::profile::{self, Profile, Visitor};
use cache_core::seam::{
    self, BUCKET, END_MARKER, Extent, MaskPlace, Memory, Native, Probe, Shape, Site, tuned,
};
use fastrand::Rng;
use suite_common::report::Failure;

use crate::machine::assembly::transcript::Readers;

/// The sizes of the real caches, in keys. The last makes the default table a grouped one.
const REAL_KEYS: [usize; 5] = [1, 3, 7, 120, 1500];
/// The smallest grouped table that is tried has two groups.
const GROUPED_LOG2: u8 = 4;
/// A scan of a larger table always meets a reason to stop.
const ENDLESS_LOG2: u8 = 6;

pub struct Case<'a> {
    pub key: usize,
    pub probe: Probe,
    pub header: Header,
    pub extent: Extent,
    /// Gives the table's word at an offset, and always the same one.
    pub contents: Box<dyn FnMut(isize) -> usize + 'a>,
    pub is_corrupt: bool,
}

/// A cache's header, but for its table's address.
#[derive(Clone, Copy)]
pub struct Header {
    pub mask: usize,
    pub shape: Shape,
    /// Whether it gives the offset of `rseq_cs` to readers outside the library.
    pub is_restartable: bool,
    log2: u8,
    flags: usize,
}

impl Header {
    pub fn bucket_word(&self, table: usize) -> usize {
        self.shape.pack(table, self.log2).expect("the address leaves room") | self.flags
    }
}

/// Checks each case for one profile. `effort` multiplies their number.
pub fn for_each(
    readers: &Readers,
    mut random: Rng,
    effort: u64,
    check: &mut dyn FnMut(&mut Case) -> Result<(), Box<Failure>>,
) -> Result<(), Box<Failure>> {
    for count in REAL_KEYS {
        let keys = std::iter::repeat_with(|| random.usize(1..1 << 40) << 4).take(count).collect();
        let Some(snapshot) = profile::visit(readers.profile, Fill(keys)).flatten() else {
            continue;
        };
        for _ in 0..20 * effort {
            snapshot.cases(readers, &mut random).try_for_each(|mut case| check(&mut case))?;
        }
    }
    let tables = if readers.shape.is_tuned() { 1200 } else { 300 } * effort;
    (0..tables).try_for_each(|_| check(&mut corrupt(readers.shape, &mut random)))
}

/// A copy of a cache that the library filled.
struct Snapshot {
    keys: Vec<usize>,
    header: Header,
    extent: Extent,
    words: Vec<usize>,
}

/// Fills a cache with these keys.
struct Fill(Vec<usize>);

impl Visitor for Fill {
    type Output = Option<Snapshot>;

    fn visit<P: Profile>(self) -> Self::Output {
        let cache = Cache::<NonZeroUsize, NonZeroUsize, P>::new();
        for &key in &self.0 {
            let [key, value] = [key, key.reverse_bits() >> 32 | 1].map(NonZeroUsize::new);
            // This CPU may be unable to sign the profile's values.
            cache.insert(key?, value?).ok()?;
        }
        // SAFETY: nothing is inserted through it.
        let raw = unsafe { seam::raw(&cache) };
        let ((table, extent), (buckets, mask)) = (raw.table()?, raw.header());
        let [buckets, mask] = [buckets, mask].map(|word| Native::load(word, Site::UNDER_LOCK));
        // SAFETY: it is in the table, which no other thread uses.
        let word = |offset| unsafe { Native::table_load(table, offset, Site::UNDER_LOCK) };
        let words = offsets(extent).step_by(8).map(word).collect();
        let log2 = extent.capacity().ilog2() as u8;
        let header = Header {
            mask,
            shape: P::SHAPE,
            is_restartable: true,
            log2,
            flags: buckets ^ P::SHAPE.pack(table, log2)?,
        };
        Some(Snapshot { keys: self.0, header, extent, words })
    }
}

/// The offsets of a table's bytes from its address.
pub fn offsets(extent: Extent) -> std::ops::Range<isize> {
    -(extent.before() as isize)..(extent.bytes() - extent.before()) as isize
}

impl Snapshot {
    /// The probes for one key, which is likely to be in the table.
    fn cases(&self, readers: &Readers, random: &mut Rng) -> impl Iterator<Item = Case<'_>> {
        // Apple's tables forget their entries when they grow.
        let recent = &self.keys[self.keys.len().saturating_sub(self.extent.capacity() / 2)..];
        let key = recent[random.usize(..recent.len())] + if random.u8(..4) == 0 { 8 } else { 0 };
        let Self { header, extent, .. } = *self;
        readers.probes(key, header.mask).into_iter().map(move |probe| {
            let contents = move |offset| self.words[(offset - offsets(extent).start) as usize / 8];
            Case { key, probe, header, extent, contents: Box::new(contents), is_corrupt: false }
        })
    }
}

/// A table that is made up as it is read, so it can be of any size. Its words are those most
/// likely to mislead: near misses of the key, of the tag, of an empty bucket and of an end marker.
fn corrupt(shape: Shape, random: &mut Rng) -> Case<'static> {
    let is_grouped = shape.is_tuned() && random.bool();
    let smallest = if is_grouped { GROUPED_LOG2 } else { 1 };
    let largest = if random.bool() { ENDLESS_LOG2 } else { shape.largest_log2 };
    let log2 = random.u8(smallest..=largest);
    let least = if shape.has_marker() { END_MARKER + 1 } else { 1 };
    let keys = [random.usize(..), random.usize(..), random.u32(..) as usize, least, usize::MAX];
    let key = keys[random.usize(..keys.len())].max(least);
    // Half of the probes start near one end, so that they wrap.
    let slot = if random.bool() { random.usize(..) } else { random.isize(-9..9) as usize };
    let hash = slot << (64 - log2) | random.usize(..) >> log2;
    let (mask, flags, probe) = if shape.is_tuned() {
        let (group, scan) = (Probe::Group { hash }, Probe::Scan { start: hash, byte_mask: 0 });
        let own = if is_grouped { group } else { scan };
        let probe = [own, own, own, group, scan, Probe::First { hash }][random.usize(..6)];
        match is_grouped {
            true => (tuned::GROUPED, tuned::HAS_TAGS, probe),
            false => (tuned::multiplier(key), tuned::PERFECT * random.usize(..2), probe),
        }
    } else {
        let mask = if shape.mask == MaskPlace::Own { (1 << log2) - 1 } else { 0 };
        (mask, 0, Probe::Scan { start: slot << BUCKET.ilog2(), byte_mask: mask * BUCKET })
    };

    // One bucket or group in so many ends the probe.
    let rarity = [2, 6, 24, u32::MAX][random.usize(..if log2 > ENDLESS_LOG2 { 3 } else { 4 })];
    // An end marker sends a scan back to the start, and it must not come round to that again.
    let nearest = if log2 > ENDLESS_LOG2 { 1024 * BUCKET as isize } else { 0 };
    let markers_from = if random.bool() { nearest } else { isize::MAX };
    let mut forger =
        Forger { shape, key, tag: tuned::tag(hash), rarity, markers_from, random: random.fork() };
    let mut known = HashMap::new();
    Case {
        key,
        probe,
        header: Header { mask, shape, is_restartable: true, log2, flags },
        extent: shape.extent(log2, mask),
        contents: Box::new(move |offset| {
            *known.entry(offset).or_insert_with(|| forger.word(offset))
        }),
        is_corrupt: true,
    }
}

struct Forger {
    shape: Shape,
    key: usize,
    tag: u8,
    rarity: u32,
    markers_from: isize,
    random: Rng,
}

impl Forger {
    fn word(&mut self, offset: isize) -> usize {
        let Self { key, tag, ref mut random, .. } = *self;
        let (is_last, bit) = (random.u32(..self.rarity) == 0, 1 << random.u32(..usize::BITS));
        if offset < 0 {
            let lane = |_| {
                let bit = 1 << random.u32(..u8::BITS);
                [tag, tag ^ bit, tag ^ bit, bit, 0, random.u8(..)][random.usize(..6)]
            };
            let mut tags: [u8; 8] = std::array::from_fn(lane);
            tags[7] = if is_last { 0 } else { tags[7].max(1) };
            usize::from_le_bytes(tags)
        } else if offset as usize % BUCKET == self.shape.value_offset() {
            [bit, random.usize(1..)][random.usize(..2)]
        } else if is_last {
            [key, key, 0][random.usize(..3)]
        } else {
            let others =
                [key ^ bit, key ^ bit, bit, bit | END_MARKER, END_MARKER, random.usize(..)];
            let least = if offset < self.markers_from { END_MARKER + 1 } else { END_MARKER };
            others[random.usize(..others.len())].max(least)
        }
    }
}
