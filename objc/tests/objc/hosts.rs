//! Processes with no libobjc, another one, or one that comes late; and the files that are written.

use std::fs;

use suite_common::report::Property;

use crate::support::{Bench, output_of};

const BUILD_SMALL: &str = r#"gcc "$SOURCES/small.m" -o small -lobjc"#;

#[test]
fn a_process_with_no_libobjc_is_left_alone() {
    let bench = Bench::new();
    bench.run(r#"cc "$SOURCES/host.c" -o host -ldl"#);
    let run = "MCACHE_OBJC_STATS=statistics MCACHE_OBJC_TRACE=trace ./host; ls";
    assert_eq!(output_of(&mut bench.preloaded(run)), "done\nhost\n");
}

#[test]
fn it_stands_aside_from_another_runtime() {
    let bench = Bench::new();
    bench.run(
        r#"cc -shared -fPIC "$SOURCES/stranger.c" -o libobjc.so.4
           cc -DPROGRAM "$SOURCES/stranger.c" ./libobjc.so.4 -o program"#,
    );
    let served = bench.serve("./program");
    assert_eq!((&*served.output, served.count("sends")), ("10\n11\n12\n", 0));
    assert!(served.statistics["stood_aside"].as_str().unwrap().contains("not the libobjc of GCC"));
}

#[test]
fn it_stands_aside_where_it_would_miss_a_change() {
    let Some(bench) = Bench::with_objective_c() else { return };
    bench.run(r#"gcc -rdynamic "$SOURCES/small.m" "$SOURCES/unseen.c" -o small -lobjc -ldl"#);
    let served = bench.serve("./small");
    assert_eq!(served.output, "2 2\n");
    assert!(served.statistics["stood_aside"].as_str().unwrap().contains("cannot be watched"));
}

#[test]
fn it_serves_a_libobjc_that_a_plug_in_brings() {
    let Some(bench) = Bench::with_objective_c() else { return };
    bench.run(
        r#"gcc "$SOURCES/host.c" -o host -ldl
           gcc -shared -fPIC "$SOURCES/small.m" -o small.so -lobjc"#,
    );
    let served = bench.serve("./host ./small.so");
    assert_eq!(served.output, "2 2\ndone\n");
    assert_eq!(["sends", "hits", "clears"].map(|name| served.count(name)), [3, 1, 1]);
}

#[test]
fn a_trace_has_the_change_between_the_sends() {
    let Some(bench) = Bench::with_objective_c() else { return };
    bench.run(BUILD_SMALL);
    fs::write(bench.path("recorded.trace"), "left by an earlier run\n").unwrap();
    let (_, replay) = bench.record_and_replay("./small");
    assert!(replay.properties.contains(&Property::Fresh));
    let steps = bench.run("awk '$3 == \"number\" { print $1, $2 }' recorded.trace");
    assert_eq!(steps, "method +Root\nsend +Root\nsend +Root\nmethod +Root\nsend +Root\n");
}

#[test]
fn a_trace_that_another_process_is_writing_is_left_to_it() {
    let Some(bench) = Bench::with_objective_c() else { return };
    bench.run(BUILD_SMALL);
    let run = "echo theirs >trace; MCACHE_OBJC_TRACE=trace flock trace ./small
               cat trace; grep -c ^send trace.*";
    assert_eq!(output_of(&mut bench.preloaded(run)), "2 2\ntheirs\n3\n");
}

#[test]
fn a_file_that_cannot_be_written_is_named_and_the_program_goes_on() {
    let Some(bench) = Bench::with_objective_c() else { return };
    bench.run(BUILD_SMALL);
    for variable in ["MCACHE_OBJC_STATS", "MCACHE_OBJC_TRACE"] {
        let output = output_of(bench.preloaded("./small").env(variable, "absent/file"));
        let complaint = format!("{variable}: cannot write {}", bench.path("absent/file").display());
        assert!(output.starts_with("2 2\n") && output.contains(&complaint), "{output}");
    }
}
