use cache_core::Cache;

static SQUARE: &str = "square";
static METHODS: Cache<&'static &str, fn(u64) -> u64> = Cache::new();

fn main() -> Result<(), cache_core::Error> {
    let square = METHODS.get_or_insert_with(&SQUARE, || |n| n * n)?;
    assert_eq!(square(7), 49);
    assert!(METHODS.get(&SQUARE).is_some());
    METHODS.clear();
    Ok(())
}
