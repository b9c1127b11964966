//! Accesses in the wrong order, or too weakly ordered, Apple's past ones among them.

use std::sync::atomic::Ordering::Relaxed;

use cache_core::seam::Site;
use suite_common::report::Property::{InBounds, Publishes, RightValue};

use super::planted::{Planted, header_word, load_swapped, store_swapped};
use crate::models::model::Hooks;
use crate::models::model::memory::Place;

fn other_half(place: Place) -> Place {
    let Place::Word { table, offset } = place else { unreachable!("keys are in tables") };
    Place::Word { table, offset: offset ^ 8 }
}

// A plain value that is not there yet reads as 0, which is a miss. So the bugs that expose one
// are planted where values are XORed with the class.
pub const MUTANTS: &[Planted] = &[
    Planted::new(
        "mask-before-buckets",
        InBounds,
        "first-fill-vs-read",
        "growth stores the mask, then the buckets",
    )
    .wrapping(Hooks {
        store: |place, value, site| {
            store_swapped(Site::PUBLISH_BUCKETS, Site::PUBLISH_MASK, place, value, site)
        },
        ..Hooks::SOUND
    }),
    Planted::new(
        "buckets-read-before-mask",
        InBounds,
        "first-fill-vs-read",
        "the reader loads the buckets, then the mask",
    )
    .wrapping(Hooks {
        load: |place, site| {
            load_swapped(
                Site::READ_MASK,
                Site::READ_BUCKETS,
                |mask| header_word(mask, -1),
                place,
                site,
            )
        },
        ..Hooks::SOUND
    }),
    Planted::new(
        "key-before-value",
        RightValue,
        "fill-vs-read/objc4-781-x86_64",
        "a fill stores the key, then the value",
    )
    .wrapping(Hooks {
        store: |place, value, site| {
            store_swapped(Site::FILL_VALUE, Site::FILL_KEY, place, value, site)
        },
        ..Hooks::SOUND
    }),
    Planted::new(
        "value-read-before-key",
        RightValue,
        "fill-vs-read/objc4-781-arm64",
        "the reader loads the value, then the key",
    )
    .wrapping(Hooks {
        load: |place, site| load_swapped(Site::READ_KEY, Site::READ_VALUE, other_half, place, site),
        ..Hooks::SOUND
    }),
    Planted::new(
        "published-before-contents",
        RightValue,
        "grow-vs-read/objc4-781-x86_64",
        "a table is published, then filled",
    )
    .wrapping(Hooks {
        store: |place, value, site| {
            store_swapped(Site::PREPARE_TABLE, Site::PUBLISH_MASK, place, value, site)
        },
        ..Hooks::SOUND
    }),
    Planted::new(
        "relaxed-mask-store",
        InBounds,
        "first-fill-vs-read",
        "the mask is stored with no release",
    )
    .weakening(&[(Site::PUBLISH_MASK, Relaxed)]),
    Planted::new(
        "relaxed-buckets-store",
        RightValue,
        "grow-vs-read",
        "the buckets are stored with no release",
    )
    .weakening(&[(Site::PUBLISH_BUCKETS, Relaxed)]),
    Planted::new("relaxed-key-store", Publishes, "fill-vs-read", "a key is stored with no release")
        .weakening(&[(Site::FILL_KEY, Relaxed)]),
    Planted::new(
        "relaxed-key-load",
        Publishes,
        "fill-vs-read/grouped",
        "a key is loaded with no acquire",
    )
    .weakening(&[(Site::READ_KEY, Relaxed)]),
    // What a compiler barrier leaves on arm64: the stores in program order, and no more.
    Planted::new(
        "compiler-barrier-only",
        InBounds,
        "grow-vs-read/objc4-756-arm64",
        "only the compiler orders buckets before mask",
    )
    .weakening(&[(Site::PUBLISH_MASK, Relaxed)]),
    Planted::new(
        "ldp-reader",
        InBounds,
        "grow-vs-read/objc4-756-arm64",
        "objc4-756: one ldp loads mask and buckets, unordered",
    )
    .weakening(&[(Site::READ_MASK, Relaxed)]),
    Planted::new(
        "relaxed-packed-store",
        RightValue,
        "grow-vs-read/objc4-781-arm64",
        "objc4-781: the packed word is stored with no release",
    )
    .weakening(&[(Site::PUBLISH_PACKED, Relaxed)]),
];
