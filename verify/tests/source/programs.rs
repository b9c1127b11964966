//! Programs with a `main`. Each says on its first lines what must come of it:
//!
//! ```text
//! // OPTIONS => STATUS EXECUTIONS-OR-TEXT
//! ```

use crate::program::{verify, verify_with};
use crate::{CLANG, GCC, TESTS, has};

fn meets_its_expectations(compiler: &[(&str, &str)], file: &str) {
    let path = format!("{TESTS}/source/programs/{file}");
    let source = std::fs::read_to_string(&path).unwrap();
    let lines: Vec<_> =
        source.lines().map_while(|line| line.strip_prefix("//")?.split_once("=> ")).collect();
    assert!(!lines.is_empty());
    for (options, expected) in lines.into_iter().filter(|_| has(compiler)) {
        let (status, detail) = expected.split_once(' ').unwrap_or((expected, ""));
        let arguments = format!("--source {path} {}", options.replace("-D", "--cflags=-D"));
        let ran = verify_with(compiler, &arguments, status.parse().unwrap());
        match detail.parse::<u64>() {
            Ok(executions) => {
                assert_eq!(ran.each("checks")[0]["executions"], executions, "{options}")
            }
            Err(_) => assert!(
                format!("{}{}", ran.text, ran.report).contains(detail),
                "{options}\n{}",
                ran.text
            ),
        }
    }
}

macro_rules! programs {
    ($($name:ident . $extension:ident, $compiler:ident;)*) => {$(
        #[test]
        fn $name() {
            meets_its_expectations($compiler, concat!(stringify!($name), ".", stringify!($extension)));
        }
    )*};
}

programs! {
    counts.c, GCC;
    faults.c, GCC;
    limits.c, GCC;
    membarrier.c, GCC;
    races.c, GCC;
    standard_library.cpp, GCC;
    weak_swap.c, CLANG;
}

#[test]
fn barriers_tells_the_needed_orderings_from_the_rest() {
    let ran = verify(&format!("barriers --source {TESTS}/source/programs/orderings.c"), 0);
    let notes: Vec<_> =
        ran.each("checks").iter().map(|check| check["note"].as_str().unwrap()).collect();
    assert_eq!(
        notes,
        [
            "not needed: every scenario passes with relaxed",
            "needed: main fails with relaxed",
            "stronger than needed: every scenario passes with acquire",
        ]
    );
}
