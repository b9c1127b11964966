//! Constant caches.

use cache_core::{Cache, ConstantCache, Error};

use super::support::{fill, word};

pub const CHECKS: &[fn()] = &[
    it_finds_its_own_keys_and_then_the_fallback_s,
    it_takes_no_insert_until_it_is_erased,
    keys_that_no_shift_and_mask_part_are_an_error,
];

fn constant<'a>(keys: &[usize], fallback: Option<&'a Cache>) -> Result<ConstantCache<'a>, Error> {
    ConstantCache::new(
        keys.iter().enumerate().map(|(index, &key)| (word(key), word(index + 1))),
        fallback,
    )
}

fn it_finds_its_own_keys_and_then_the_fallback_s() {
    let fallback = Cache::new();
    fill(&fallback, [0x1000, 7]);
    let keys: Vec<usize> = (1..200).map(|index| index * 0x1000).chain([0x1000]).collect();
    let cache = constant(&keys, Some(&fallback)).unwrap();
    assert!((1..200).all(|index| cache.get(word(index * 0x1000)) == Some(word(index))));
    assert_eq!((cache.get(word(7)), cache.get(word(8))), (Some(word(7)), None));
    assert_eq!(constant(&[], None).unwrap().get(word(1)), None);
}

fn it_takes_no_insert_until_it_is_erased() {
    let fallback = Cache::new();
    fill(&fallback, [7]);
    let cache = constant(&[16, 32], Some(&fallback)).unwrap();
    assert_eq!(cache.insert(word(48), word(1)), Err(Error::Constant));
    assert_eq!(format!("{cache:?}"), "ConstantCache { is_constant: true }");
    cache.clear();
    assert_eq!((cache.get(word(16)), cache.get(word(7))), (None, None));
    assert_eq!(cache.insert(word(16), word(9)), Ok(word(9)));
    assert_eq!(cache.get(word(16)), Some(word(9)));
    cache.clear();
    assert_eq!(cache.get(word(16)), None);
}

fn keys_that_no_shift_and_mask_part_are_an_error() {
    assert_eq!(constant(&[2, 3, 2 | 1 << 40], None).err(), Some(Error::KeysCollide));
    assert!(constant(&[2, 3, 2 | 1 << 15], None).is_ok());
    for entry in [(std::ptr::null(), &raw const ONE), (&raw const ONE, std::ptr::null())] {
        assert_eq!(
            ConstantCache::<*const u8, *const u8>::new([entry], None).err(),
            Some(Error::Zero)
        );
    }
}

static ONE: u8 = 1;
