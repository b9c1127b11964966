//! `swizzle.m`, which changes methods under its senders and checks itself.

use crate::support::{Bench, output_of};

const RUN: &str = "./swizzle ./plugin.so brief";

fn built() -> Option<Bench> {
    let bench = Bench::with_objective_c()?;
    bench.run(
        r#"gcc -O1 -std=gnu11 -pthread -rdynamic "$SOURCES/swizzle.m" -o swizzle -lobjc -ldl
           gcc -std=gnu11 -shared -fPIC "$SOURCES/swizzle-plugin.m" -o plugin.so"#,
    );
    Some(bench)
}

#[test]
fn it_passes_under_both_back_ends() {
    let Some(bench) = built() else { return };
    // Where rseq does not work, `auto` is the signal back end too.
    for backend in ["auto", "signal"] {
        let run = format!("MCACHE_RECLAIM={backend} {RUN}");
        let served = bench.serve(&run);
        assert!(served.count("hits") > 1000 && served.count("clears") > 1000);
        // Counting takes another path through the library.
        assert_eq!(output_of(&mut bench.preloaded(&run)), served.output);
    }
}

#[test]
fn it_notices_each_planted_mistake() {
    let Some(bench) = built() else { return };
    bench.run(r#"gcc -O1 -shared -fPIC -fexceptions "$SOURCES/planted.c" -o planted.so -lobjc"#);
    let run = format!("LD_PRELOAD=./planted.so {RUN}");
    bench.run(&run);
    for (mistake, part) in [
        ("ignores-swizzles", "swizzling"),
        ("ignores-rebuilds", "adding"),
        ("caches-during-initialize", "+initialize"),
        ("caches-forwarders", "forwarding"),
        ("clobbers-errno", "errno"),
        ("keys-by-address", "selectors"),
    ] {
        // The program ends at its next line, once this one has been found.
        bench.run(&format!("MISTAKE={mistake} {run} | grep -qxF 'FAIL {part}'"));
    }
}
