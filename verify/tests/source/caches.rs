//! Each cache in `tests/caches` passes, and with `-DBUG` fails at a line that is marked.

use crate::program::{Ran, verify, verify_with};
use crate::{CLANG, GCC, TESTS, failures, has, marked_lines, names_one_of};

const EXAMPLE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/apple_cache.c");

/// `cargo test` takes the sound caches through the check that catches their mistake. With
/// `MCACHE_ALL_SCENARIOS` set, it takes them through all.
fn fails_only_with_its_mistake(
    compiler: &[(&str, &str)],
    file: &str,
    check: &str,
    property: &str,
) -> Option<Ran> {
    if !has(compiler) {
        return None;
    }
    let path = format!("{TESTS}/caches/{file}");
    let sound = if std::env::var_os("MCACHE_ALL_SCENARIOS").is_some() { "" } else { check };
    verify_with(compiler, &format!("{sound} --time-limit 600 --source {path}"), 0);
    let ran = verify_with(
        compiler,
        &format!("{check} --time-limit 600 --source {path} --cflags=-DBUG"),
        1,
    );
    let (failure, lines) = (failures(&ran).next().unwrap(), marked_lines(&path));
    assert_eq!(failure["property"], property, "{}", ran.text);
    assert!(
        lines.is_empty() || names_one_of(failure, &lines),
        "none of {lines:?} is named:\n{}",
        ran.text
    );
    Some(ran)
}

macro_rules! caches {
    ($($name:ident . $extension:ident, $compiler:ident, $check:literal, $property:literal $(, $advice:literal)*;)*) => {$(
        #[test]
        fn $name() {
            let file = concat!(stringify!($name), ".", stringify!($extension));
            if let Some(_ran) = fails_only_with_its_mistake($compiler, file, $check, $property) {
                $(assert!(failures(&_ran).next().unwrap()["advice"].to_string().contains($advice), "{}", _ran.text);)*
            }
        }
    )*};
}

caches! {
    front_fill.c, GCC, "clear", "fresh";
    idle_check.cpp, CLANG, "clear", "no-use-after-free", "line 56: acquire to seq_cst", "line 68: release to seq_cst";
    packed_word.c, GCC, "growth", "publishes", "line 77: relaxed to release";
    pair_loads.c, CLANG, "collision", "in-bounds", "line 34: relaxed to acquire";
    version_recheck.c, GCC, "slot-reuse", "right-value", "line 51: relaxed to acquire";
}

#[test]
fn apples_design_needs_buckets_before_mask_and_the_whole_range() {
    verify(&format!("--time-limit 600 --source {EXAMPLE}"), 0);
    verify(&format!("collection --source {EXAMPLE} --cflags=-DRESTART"), 0);
    for (flags, property) in [
        ("--cflags=-DMASK_FIRST", "in-bounds"),
        ("--cflags=-DSHORT_RANGE", "no-use-after-free"),
        ("--cflags=-DSHORT_RANGE --cflags=-DRESTART", "no-use-after-free"),
    ] {
        let ran = verify(&format!("growth --source {EXAMPLE} {flags}"), 1);
        assert_eq!(failures(&ran).next().unwrap()["property"], property, "{}", ran.text);
    }
}

#[test]
fn a_counterexample_marks_its_stale_read_and_its_token_repeats_it() {
    let ran =
        verify(&format!("slot-reuse --source {TESTS}/caches/version_recheck.c --cflags=-DBUG"), 1);
    let failure = failures(&ran).next().unwrap();
    let stale =
        failure["steps"].as_array().unwrap().iter().rfind(|step| step["stale"] == true).unwrap();
    assert_eq!(stale["function"], "mcache_get");
    assert!(stale["text"].as_str().unwrap().ends_with("(relaxed)"));

    let token = failure["token"].as_str().unwrap();
    let again = verify(&format!("replay {token}"), 1);
    assert_eq!(failures(&again).next().unwrap()["steps"], failure["steps"]);
    assert!(again.text.contains("repeats exactly"));
    let mended = verify(&format!("replay {}", token.replace("-DBUG", "")), 3);
    assert!(mended.each("checks")[0]["note"].as_str().unwrap().contains("does not repeat"));
}
