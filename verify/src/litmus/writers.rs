//! A section of this program that says where its writers' functions are, symbols or none.

use cache_core::profile::{self, Profile};
use cache_core::seam::{self, Native};

use crate::machine::image::Image;

const SECTION: &str = "mcache_writers_v1";
const NAME_BYTES: usize = 24;

/// As it lies in the section: a profile's name, padded with zeroes, and three addresses.
#[repr(C)]
struct Entry([u8; NAME_BYTES], [*const (); 3]);

// SAFETY: the pointers are to functions, and are read only from the file.
unsafe impl Sync for Entry {}

const fn entry<P: Profile>() -> Entry {
    let mut name = [0; NAME_BYTES];
    name.split_at_mut(P::NAME.len()).0.copy_from_slice(P::NAME.as_bytes());
    let publish = seam::publish::<Native, P> as *const ();
    Entry(name, [publish, seam::fill::<Native, P> as _, seam::answer::<Native> as _])
}

#[used]
#[unsafe(link_section = "mcache_writers_v1")]
static ENTRIES: [Entry; profile::NAMES.len()] = [
    entry::<profile::Standard>(),
    entry::<profile::Objc756X86>(),
    entry::<profile::Objc756Arm64>(),
    entry::<profile::Objc781X86>(),
    entry::<profile::Objc781Arm64>(),
    entry::<profile::Objc781Arm64_32>(),
    entry::<profile::Objc818Arm64>(),
];

/// The addresses of one profile's functions.
pub struct Writers {
    pub publish: u64,
    pub fill: u64,
    pub answer: u64,
}

pub fn lists_writers(image: &Image) -> bool {
    image.section(SECTION).is_some()
}

pub fn find(image: &Image, profile: &str) -> Result<Writers, String> {
    let bytes = image.section(SECTION).map_or(&[][..], |section| &section.bytes);
    let is_named =
        |entry: &&[u8]| entry.split(|&byte| byte == 0).next() == Some(profile.as_bytes());
    let entry = bytes.chunks_exact(size_of::<Entry>()).find(is_named);
    let entry = entry.ok_or_else(|| format!("the program lists no writers for {profile}"))?;
    let (words, _) = entry[NAME_BYTES..].as_chunks();
    let [publish, fill, answer] = [0, 1, 2].map(|field| u64::from_le_bytes(words[field]));
    Ok(Writers { publish, fill, answer })
}
