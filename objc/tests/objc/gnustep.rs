//! GNUstep programs give the same output with the library as without.

use suite_common::report::Property;

use crate::support::{Bench, output_of};

fn assert_same(bench: &Bench, run: &str) -> String {
    let expected = bench.run(run);
    assert!(!expected.is_empty());
    for backend in ["auto", "signal"] {
        assert_eq!(output_of(bench.preloaded(run).env("MCACHE_RECLAIM", backend)), expected);
    }
    let served = bench.serve(run);
    assert_eq!(served.output, expected);
    assert!(served.count("hits") * 100 >= served.count("sends") * 99, "{}", served.statistics);
    assert!(served.count("sends") > 10_000);
    expected
}

#[test]
fn a_program_that_observes_forwards_throws_and_forks() {
    let Some(bench) = Bench::with_gnustep() else { return };
    bench.run(
        r#"gcc -std=gnu11 $(gnustep-config --objc-flags) -O0 -g0 "$SOURCES/foundation.m" \
               -o foundation $(gnustep-config --base-libs)"#,
    );
    let expected = assert_same(&bench, "./foundation");
    let (output, replay) = bench.record_and_replay("./foundation");
    assert_eq!(output, expected);
    assert!(replay.properties.contains(&Property::Fresh));
}

#[test]
fn the_tools_that_come_with_it() {
    let Some(bench) = Bench::with_gnustep() else { return };
    bench.run(r#"sh "$SOURCES/inputs.sh" 2000"#);
    // Their log lines start with the time and the process id.
    let tools = [
        "plparse list.plist 2>&1 | sed 's/^.*\\] //'",
        "plser list.plist >list.binary 2>/dev/null; cksum list.binary",
        "rm -rf manual; mkdir manual
         autogsdoc -DocumentationDirectory manual NSString.h 2>/dev/null; cat manual/NSString.html",
    ];
    tools.iter().for_each(|run| _ = assert_same(&bench, run));
}
