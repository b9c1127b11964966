//! Apple's flags, profile names and signed values.

use cache_core::profile::{self, *};
use cache_core::{Cache, Error, seam};

use crate::support::{Words, word};

/// The words of the cache's table.
fn table<P: Profile>(cache: &Words<P>) -> &'static mut [usize] {
    // SAFETY: the cache owns the table, and no other thread uses this cache.
    unsafe {
        let (table, extent) = seam::raw(cache).table().unwrap();
        std::slice::from_raw_parts_mut(table as *mut usize, (extent.bytes() - extent.before()) / 8)
    }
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
