//! Apple's profiles, against values seen in a debugger.

use cache_core::profile::{self, *};
use cache_core::seam::{self, Memory, Native, Site};
use cache_core::{Cache, Error};

use crate::for_each_profile;
use crate::support::{Words, fill, slots, word};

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

#[test]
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

#[test]
fn eight_more_sends_at_three_quarters() {
    let expected = [(4, 3), (8, 1), (8, 2), (8, 3), (8, 4), (8, 5), (8, 6), (16, 1)];
    assert_eq!(history::<Objc756X86>(10)[2..], expected);
    assert_eq!(history::<Objc756Arm64>(10)[2..], expected);
    assert_eq!(history::<Objc781Arm64>(10)[2..], expected);
    assert_eq!(history::<Objc781Arm64_32>(10)[2..], expected);
}

#[test]
fn the_marker_takes_a_slot_in_781_on_x86_64() {
    let expected = [(4, 1), (4, 2), (8, 1), (8, 2), (8, 3), (8, 4), (8, 5), (16, 1)];
    assert_eq!(history::<Objc781X86>(8), expected);
}

#[test]
fn how_full_818_gets() {
    let history = history::<Objc818Arm64>(60);
    let most = |capacity| history.iter().filter(|step| step.0 == capacity).map(|step| step.1).max();
    assert_eq!([2, 4, 8, 16, 32].map(most), [2, 4, 8, 14, 28].map(Some));

    let cache = Words::<Objc818Arm64>::new();
    fill(&cache, 1..=2 + 4 + 7);
    assert_eq!((cache.len(), cache.capacity(), header(&cache).0 >> 48), (7, 8, 7));
}

#[test]
fn probing_down_wraps_to_the_mask() {
    let cache = Words::<Objc756Arm64>::new();
    fill(&cache, [4, 8, 3]);
    assert_eq!(slots(&cache), [4, 0, 3, 8]);
}

#[test]
fn flags_give_the_allocation_size() {
    let cache: Cache = Cache::new();
    let flags = cache.flags();
    assert_eq!((flags.allocation_size(), flags.instance_size()), (None, None));
    flags.set(0x8010);
    assert_eq!((flags.allocation_size(), flags.instance_size()), (Some(16), Some(8)));

    for (size, stored, allocation) in
        [(1, 0x10, 16), (16, 0x18, 16), (17, 0x20, 32), (0x1ff0, 0x1ff8, 0x1ff0)]
    {
        flags.set_instance_size(size);
        assert_eq!((flags.get(), flags.allocation_size()), (0x8000 | stored, Some(allocation)));
    }
    flags.set_instance_size(0x1ff1);
    assert_eq!((flags.get(), flags.allocation_size()), (0x8000, None));
    flags.set(0x8003);
    flags.clear(0x8001);
    assert_eq!(flags.get(), 2);
}

#[test]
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

#[test]
fn the_hash_of_818_mixes_in_higher_bits() {
    let cache = Words::<Objc818Arm64>::new();
    fill(&cache, [0x80]);
    assert_eq!(slots(&cache), [0, 0x80]);
    cache.clear();
    fill(&cache, [0x81]);
    assert_eq!(slots(&cache), [0x81, 0]);
}

#[test]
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

#[test]
fn an_empty_bucket_or_an_end_marker_never_decodes_as_the_class() {
    let cache = Cache::<*const u8, *const u8, Objc781X86>::for_class(0xf0);
    let pointer = std::ptr::without_provenance;
    cache.insert(pointer(5), pointer(5)).unwrap();
    cache.insert(pointer(2), pointer(2)).unwrap();
    assert_eq!([0, 1].map(|key| cache.get(pointer(key))), [None; 2]);
}

for_each_profile!(a_new_cache_s_mask_fits_the_smallest_empty_table);
fn a_new_cache_s_mask_fits_the_smallest_empty_table<P: Profile>() {
    let word = header(&Words::<P>::new()).0;
    if P::SHAPE.is_tuned() {
        return assert_eq!(word, 0);
    }
    assert!(P::SHAPE.unpack(word).1.is_none_or(|byte_mask| byte_mask <= seam::BUCKET));
    let raw = seam::RawCache::<Native, P>::for_class(0);
    assert_eq!(Native::load(raw.header().0, Site::UNDER_LOCK), word);
}

#[test]
fn the_largest_table_is_replaced_by_one_of_the_same_size() {
    let history = history::<Objc781Arm64_32>(3 * 49_152);
    assert_eq!(history.iter().max(), Some(&(1 << 16, 49_152)));
    assert_eq!(history.iter().filter(|&&step| step == (1 << 16, 1)).count(), 3);

    let limited = Words::<Objc781Arm64>::with_max_capacity(usize::MAX);
    fill(&limited, 1..=3 * 49_152);
    assert_eq!(limited.capacity(), 1 << 16);
}

#[test]
fn profiles_are_found_by_name() {
    struct Name;
    impl Visitor for Name {
        type Output = &'static str;
        fn visit<P: Profile>(self) -> &'static str {
            P::NAME
        }
    }
    assert_eq!(profile::NAMES.len(), 7);
    assert!(profile::NAMES.iter().all(|&name| profile::visit(name, Name) == Some(name)));
    assert_eq!(profile::visit("objc4", Name), None);
}

for_each_profile!(erase_shares_an_empty_table);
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

#[test]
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

#[test]
fn a_forged_bucket_does_not_authenticate() {
    const KEYS: std::ops::Range<usize> = 0x1000..0x1040;
    let signed = |class| {
        let cache = Words::<Signed<Objc781Arm64>>::for_class(class);
        // Growth discards, so the table gets its size first.
        (0..3).try_for_each(|_| {
            KEYS.clone().try_for_each(|key| cache.insert(word(key), word(key << 8)).map(drop))
        })?;
        Ok(cache)
    };
    #[cfg(target_arch = "aarch64")]
    let can_sign = std::arch::is_aarch64_feature_detected!("paca");
    #[cfg(not(target_arch = "aarch64"))]
    let can_sign = false;
    if !can_sign {
        assert!(std::env::var_os("MCACHE_EMULATED").is_none(), "the VM's CPU should sign");
        return assert_eq!(signed(1).err(), Some(Error::NoPointerAuthentication));
    }

    let hits = |cache: &Words<_>| KEYS.filter(|&key| cache.get(word(key)).is_some()).count();
    let honest = signed(0x7000).unwrap();
    assert!(KEYS.clone().all(|key| honest.get(word(key)) == Some(word(key << 8))));
    assert_eq!(honest.insert(word(1), word(1 << 50)), Err(Error::PointerDoesNotFit));

    type Forgery<'a> = &'a dyn Fn(&mut [usize]);
    let forgeries: [Forgery; 3] = [
        &|words| words.iter_mut().step_by(2).for_each(|value| *value ^= 0x10),
        &|words| (0..64).for_each(|slot| words[2 * slot] = words[2 * slot + 2]),
        &|words| words.copy_from_slice(table(&honest)),
    ];
    for forge in forgeries {
        let cache = signed(0x7000).unwrap();
        forge(table(&cache));
        // A signature has as few as 7 bits, so one forgery in 128 passes by luck.
        assert!(hits(&cache) < 16, "{} of 64 forgeries authenticated", hits(&cache));
    }
}
