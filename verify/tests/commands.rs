//! The commands that run no model, and bad usage.

mod program;

use program::verify;
use serde_json::json;

#[test]
fn show_draws_collisions_and_growth() {
    let ran = verify("show --profile objc4-756-arm64 4 0x8 3 3 9", 0);
    assert_eq!(ran.text, include_str!("golden/show.txt"));
    let step = |index: usize| {
        ["capacity", "occupied", "slots"].map(|field| ran.each("steps")[index][field].clone())
    };
    assert_eq!(step(2), [json!(4), json!(3), json!([4, 0, 3, 8])]);
    assert_eq!(step(4), [json!(8), json!(1), json!([0, 9, 0, 0, 0, 0, 0, 0])]);
}

#[test]
fn show_gives_an_end_marker_as_0() {
    let ran = verify("show --profile objc4-781-x86_64 6", 0);
    assert_eq!(ran.each("steps")[0]["slots"], json!([0, 0, 6, 0]));
    assert!(ran.text.contains("[3] end marker"));
}

#[test]
fn list_has_every_engine_and_enough_mutants() {
    let ran = verify("list", 0);
    for engine in ["loom", "shuttle", "stress", "trace", "step", "binary", "litmus"] {
        assert!(ran.each("checks").iter().any(|check| check["engine"] == engine), "{engine}");
    }
    assert!(ran.each("mutants").len() >= 30);
    assert!(
        ran.each("sites")
            .contains(&json!({"name": "publish-mask", "access": "store", "ordering": "release"}))
    );
}

#[test]
fn bad_usage_names_its_cause() {
    for (arguments, cause) in [
        ("try publsh-mask=relaxed", "the nearest are publish-mask"),
        ("try publish-mask=relax", "the nearest are relaxed"),
        ("try publish-mask=acquire", "is a store"),
        ("try publish-mask", "SITE=ORDERING"),
        ("try answer=relaxed answer=seqcst", "more than one"),
        ("grow-vs-raed", "the nearest are grow-vs-read"),
        ("mutants no-pc-chek", "the nearest are no-pc-check"),
        ("replay nonsense", "six parts"),
        ("replay 2:later", "later release"),
        ("show --profile objc4-818 1", "objc4-818-arm64"),
        ("show 0", "cannot be a key"),
        ("show --profile objc4-756-x86_64 1", "end marker"),
        ("list --html page.html", "no verdict"),
        ("--shard 3/2", "K/N"),
        ("--junit /no/such/folder/report.xml", "cannot write"),
        ("merge no-such-report.json", "no-such-report.json"),
    ] {
        let ran = verify(arguments, 2);
        assert!(ran.text.contains(cause), "{arguments}: {}", ran.text);
        assert!(ran.report.is_null());
    }
}
