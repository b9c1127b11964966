//! Apple's profiles, against values seen in a debugger.

use cache_core::profile::*;
use cache_core::seam::{self, Memory, Native, Site};
use cache_core::{Cache, Error};

use super::support::{Words, fill, slots, word};

pub const CHECKS: &[fn()] = &[
    four_sends_in_756,
    eight_more_sends_at_three_quarters,
    the_marker_takes_a_slot_in_781_on_x86_64,
    how_full_818_gets,
    probing_down_wraps_to_the_mask,
    end_markers_send_the_scan_to_slot_0,
    the_hash_of_818_mixes_in_higher_bits,
    masks_are_packed_and_values_come_first_and_xored,
    an_empty_bucket_or_an_end_marker_never_decodes_as_the_class,
    the_largest_table_is_replaced_by_one_of_the_same_size,
    a_corrupt_table_is_a_miss_and_a_report,
    a_new_cache_s_mask_fits_the_smallest_empty_table::<Standard>,
    a_new_cache_s_mask_fits_the_smallest_empty_table::<Objc756X86>,
    a_new_cache_s_mask_fits_the_smallest_empty_table::<Objc756Arm64>,
    a_new_cache_s_mask_fits_the_smallest_empty_table::<Objc781X86>,
    a_new_cache_s_mask_fits_the_smallest_empty_table::<Objc781Arm64>,
    a_new_cache_s_mask_fits_the_smallest_empty_table::<Objc781Arm64_32>,
    a_new_cache_s_mask_fits_the_smallest_empty_table::<Objc818Arm64>,
    erase_shares_an_empty_table::<Standard>,
    erase_shares_an_empty_table::<Objc756X86>,
    erase_shares_an_empty_table::<Objc756Arm64>,
    erase_shares_an_empty_table::<Objc781X86>,
    erase_shares_an_empty_table::<Objc781Arm64>,
    erase_shares_an_empty_table::<Objc781Arm64_32>,
    erase_shares_an_empty_table::<Objc818Arm64>,
];

/// The capacity and occupancy after each of so many distinct sends.
fn history<P: Profile>(sends: usize) -> Vec<(usize, usize)> {
    let cache = Words::<P>::new();
    let send = |index| {
        fill(&cache, [0x1000 + index]);
        (cache.capacity(), cache.len())
    };
    (0..sends).map(send).collect()
}

fn header<P: Profile>(cache: &Words<P>) -> (usize, usize) {
    // SAFETY: nothing is inserted through it.
    let (buckets, mask) = unsafe { seam::raw(cache) }.header();
    (Native::load(buckets, Site::UNDER_LOCK), Native::load(mask, Site::UNDER_LOCK))
}

/// The words of the cache's table.
fn table<P: Profile>(cache: &Words<P>) -> &'static mut [usize] {
    // SAFETY: the cache owns the table, and no other thread uses this cache.
    unsafe {
        let (table, extent) = seam::raw(cache).table().unwrap();
        std::slice::from_raw_parts_mut(table as *mut usize, (extent.bytes() - extent.before()) / 8)
    }
}

fn four_sends_in_756() {
    let cache = Words::<Objc756X86>::new();
    let mut seen = vec![(header(&cache).1, cache.len())];
    for key in [8, 9, 10, 11] {
        fill(&cache, [key]);
        seen.push((header(&cache).1, cache.len()));
    }
    assert_eq!(seen, [(0, 0), (3, 1), (3, 2), (3, 3), (7, 1)]);
    assert_eq!(
        [8, 9, 10, 11].map(|key| cache.get(word(key)).is_some()),
        [false, false, false, true]
    );
}

fn eight_more_sends_at_three_quarters() {
    let expected = [(4, 3), (8, 1), (8, 2), (8, 3), (8, 4), (8, 5), (8, 6), (16, 1)];
    assert_eq!(history::<Objc756X86>(10)[2..], expected);
    assert_eq!(history::<Objc756Arm64>(10)[2..], expected);
    assert_eq!(history::<Objc781Arm64>(10)[2..], expected);
    assert_eq!(history::<Objc781Arm64_32>(10)[2..], expected);
}

fn the_marker_takes_a_slot_in_781_on_x86_64() {
    let expected = [(4, 1), (4, 2), (8, 1), (8, 2), (8, 3), (8, 4), (8, 5), (16, 1)];
    assert_eq!(history::<Objc781X86>(8), expected);
}

fn how_full_818_gets() {
    let history = history::<Objc818Arm64>(60);
    let most = |capacity| history.iter().filter(|step| step.0 == capacity).map(|step| step.1).max();
    assert_eq!([2, 4, 8, 16, 32].map(most), [2, 4, 8, 14, 28].map(Some));

    let cache = Words::<Objc818Arm64>::new();
    fill(&cache, 1..=2 + 4 + 7);
    assert_eq!((cache.len(), cache.capacity(), header(&cache).0 >> 48), (7, 8, 7));
}

fn probing_down_wraps_to_the_mask() {
    let cache = Words::<Objc756Arm64>::new();
    fill(&cache, [4, 8, 3]);
    assert_eq!(slots(&cache), [4, 0, 3, 8]);
}

fn end_markers_send_the_scan_to_slot_0() {
    let after = Words::<Objc756X86>::new();
    fill(&after, [3, 7]);
    assert_eq!(table(&after), [7, 7, 0, 0, 0, 0, 3, 3, 1, 0]);

    let last = Words::<Objc781X86>::new();
    fill(&last, [3, 2]);
    assert_eq!(table(&last), [3, 3, 0, 0, 2, 2, 1, 0]);
    assert_eq!(slots(&last), [3, 0, 2, 0]);
    assert_eq!((last.get(word(3)), last.get(word(1))), (Some(word(3)), None));
    assert_eq!(last.insert(word(1), word(5)), Err(Error::ReservedKey));
}

fn the_hash_of_818_mixes_in_higher_bits() {
    let cache = Words::<Objc818Arm64>::new();
    fill(&cache, [0x80]);
    assert_eq!(slots(&cache), [0, 0x80]);
    cache.clear();
    fill(&cache, [0x81]);
    assert_eq!(slots(&cache), [0x81, 0]);
}

fn masks_are_packed_and_values_come_first_and_xored() {
    let high = Words::<Objc781Arm64>::for_class(0xf0);
    high.insert(word(4), word(0xf0)).unwrap();
    high.insert(word(5), word(0x11)).unwrap();
    assert_eq!(header(&high).0, 3 << 48 | table(&high).as_ptr().addr());
    assert_eq!(table(&high)[..4], [0, 4, 0xe1, 5]);
    assert_eq!((high.get(word(4)), high.get(word(5))), (Some(word(0xf0)), Some(word(0x11))));

    let low = Words::<Objc781Arm64_32>::new();
    fill(&low, [4]);
    assert_eq!(header(&low).0, 14 | table(&low).as_ptr().addr());
}

fn an_empty_bucket_or_an_end_marker_never_decodes_as_the_class() {
    let cache = Cache::<*const u8, *const u8, Objc781X86>::for_class(0xf0);
    let pointer = std::ptr::without_provenance;
    cache.insert(pointer(5), pointer(5)).unwrap();
    cache.insert(pointer(2), pointer(2)).unwrap();
    assert_eq!([0, 1].map(|key| cache.get(pointer(key))), [None; 2]);
}

fn a_new_cache_s_mask_fits_the_smallest_empty_table<P: Profile>() {
    let word = header(&Words::<P>::new()).0;
    if P::SHAPE.is_tuned() {
        return assert_eq!(word, 0);
    }
    assert!(P::SHAPE.unpack(word).1.is_none_or(|byte_mask| byte_mask <= seam::BUCKET));
    let raw = seam::RawCache::<Native, P>::for_class(0);
    assert_eq!(Native::load(raw.header().0, Site::UNDER_LOCK), word);
}

fn the_largest_table_is_replaced_by_one_of_the_same_size() {
    let history = history::<Objc781Arm64_32>(3 * 49_152);
    assert_eq!(history.iter().max(), Some(&(1 << 16, 49_152)));
    assert_eq!(history.iter().filter(|&&step| step == (1 << 16, 1)).count(), 3);

    let limited = Words::<Objc781Arm64>::with_max_capacity(usize::MAX);
    fill(&limited, 1..=3 * 49_152);
    assert_eq!(limited.capacity(), 1 << 16);
}

fn erase_shares_an_empty_table<P: Profile>() {
    let caches = [Words::<P>::new(), Words::<P>::new()];
    for cache in &caches {
        fill(cache, 2..700);
        let before = (cache.capacity(), slots(cache));
        fill(cache, [699]);
        assert_eq!((cache.capacity(), slots(cache)), before, "a duplicate changes nothing");
        cache.clear();
        assert_eq!((cache.capacity(), cache.len(), cache.get(word(699))), (before.0, 0, None));
    }
    assert_eq!(header(&caches[0]).0, header(&caches[1]).0);
    fill(&caches[0], [5]);
    assert_eq!((caches[0].capacity(), caches[1].get(word(5))), (caches[1].capacity(), None));
}

fn a_corrupt_table_is_a_miss_and_a_report() {
    let cache = Words::<Objc756X86>::new();
    fill(&cache, [8]);
    table(&cache).fill(0xdead);
    assert_eq!(cache.get(word(9)), None);
    let error = cache.insert(word(9), word(9)).unwrap_err();
    let address = std::ptr::from_ref(&cache).addr();
    assert!(
        matches!(error, Error::Corrupt { cache, mask: 3, occupied: 1, key: 9, .. } if cache == address)
    );
    assert!(error.to_string().contains("no slot for key 0x9 with mask 0x3 and 1 occupied"));
    cache.clear();
    assert_eq!(cache.insert(word(9), word(9)), Ok(word(9)));
}
