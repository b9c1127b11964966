//! The models, the mutants, and how failures are told. `UPDATE_GOLDEN=1` rewrites the golden files.

mod program;

use std::path::Path;

use program::{Ran, verify, verify_with};
use serde_json::Value;

fn failure(ran: &Ran) -> &Value {
    &ran.each("checks")[0]["failure"]
}

#[test]
fn loom_passes_and_is_complete_on_two_threads() {
    let ran = verify("loom", 0);
    let searches = |name: &str| {
        let checks = ran
            .each("checks")
            .iter()
            .filter(|check| check["name"].as_str().unwrap().starts_with(name));
        checks.map(|check| check["search"] == "complete").collect::<Vec<_>>()
    };
    assert_eq!(searches("grow-vs-read"), [true; 10]);
    assert_eq!(searches("two-readers"), [false; 2]);
}

#[test]
fn rc11_is_complete_on_three_threads_and_its_tokens_repeat() {
    let ran = verify("two-readers", 0);
    let exhaustive = ran.each("checks").iter().filter(|check| check["engine"] == "rc11");
    assert_eq!(
        exhaustive.map(|check| check["search"] == "complete").collect::<Vec<_>>(),
        [true; 2]
    );

    let weakened = "replay 1:00000000:00000000:two-writers-vs-read:fill-key=relaxed:rc11,all";
    let first = verify(weakened, 1);
    let again = verify(&format!("replay {}", failure(&first)["token"].as_str().unwrap()), 1);
    assert!(again.text.contains("repeats exactly"), "{}", again.text);
}

#[test]
fn the_contract_holds_and_the_modelled_kernel_finds_nothing() {
    assert_eq!(verify("contract", 0).each("checks").len(), 7);
    assert!(verify("kernel", 0).each("checks").len() > 50);
}

#[test]
fn the_modelled_kernel_draws_a_missing_fence() {
    let ran = verify("barriers wake-fence", 0);
    assert_eq!(failure(&ran)["property"], "no-use-after-free");
    assert!(failure(&ran)["steps"].as_array().unwrap().iter().any(|step| step["stale"] == true));
}

/// shuttle panics on a seed that is no number, so a pass shows that it never saw the variable.
#[test]
fn shuttle_passes() {
    let ran = verify("shuttle", 0);
    for method in ["/random", "/pct", "/dfs"] {
        assert!(
            ran.each("checks")
                .iter()
                .any(|check| check["name"].as_str().unwrap().ends_with(method))
        );
    }
}

#[test]
fn every_mutant_is_caught() {
    let ran = verify("mutants", 0);
    assert!(ran.each("checks").iter().all(|check| check["verdict"] == "pass"));
    let nested =
        ran.each("checks").iter().find(|check| check["name"] == "nested-handler-ignored").unwrap();
    for engine in ["loom", "stress"] {
        assert!(
            nested["catches"].as_array().unwrap().iter().any(|catch| catch["engine"] == engine)
        );
    }
}

#[test]
fn a_weaker_ordering_fails_with_a_token_that_repeats_it() {
    let ran = verify("barriers publish-mask", 0);
    let token = failure(&ran)["token"].as_str().unwrap();
    let again = verify(&format!("replay {token}"), 1);
    assert_eq!(failure(&again), failure(&ran));
    assert!(again.text.contains("repeats exactly") && !again.text.contains("changed"));

    let from_other_source = format!("replay 1:00000000{}", &token[10..]);
    assert!(verify(&from_other_source, 1).text.contains("cache-core has changed"));
    let mended = from_other_source.replace("=relaxed", "=release");
    assert!(verify(&mended, 3).text.contains("does not repeat"));
}

#[test]
fn try_tells_a_safe_change_from_an_unsafe_one() {
    assert!(verify("try read-answer=relaxed --shard 1/200", 3).text.contains("cannot see"));
    verify("try fill-tag=release read-value=seqcst --shard 1/12", 0);
    assert!(verify("try read-key=relaxed --shard 1/12", 1).text.contains("publishes"));
}

#[test]
fn a_crowd_s_failure_is_shrunk_and_repeats() {
    let ran = verify("mutants one-reader-missed", 0);
    let steps = failure(&ran)["steps"].as_array().unwrap();
    assert!(steps.len() <= 40, "{}", ran.text);
    let again = verify(&format!("replay {}", failure(&ran)["token"].as_str().unwrap()), 1);
    assert_eq!(failure(&again), failure(&ran));
}

#[test]
fn counterexamples_read_as_they_did() {
    for mutant in ["ldp-reader", "nested-handler-ignored", "fill-outside-lock"] {
        let ran = verify(&format!("mutants {mutant}"), 0);
        let start = ran.text.find("PROVOKED").unwrap();
        let shown = &ran.text[start..start + ran.text[start..].find("Repeat it").unwrap()];
        // Without the places in the source, which move with every edit. Those are checked below.
        let without_place = |line: &str| {
            let line =
                line.rsplit_once("  ").filter(|_| line.contains(".rs:")).map_or(line, |cut| cut.0);
            Some(line.trim_end().to_owned() + "\n")
                .filter(|kept| kept.contains(char::is_alphanumeric))
        };
        let shown = shown.split("\nAt ").next().unwrap().lines();
        let shown: String = shown.filter_map(without_place).collect();

        let here = Path::new(env!("CARGO_MANIFEST_DIR"));
        let golden = here.join(format!("tests/golden/{mutant}.txt"));
        if std::env::var_os("UPDATE_GOLDEN").is_some() {
            std::fs::write(&golden, &shown).unwrap();
        }
        assert_eq!(shown, std::fs::read_to_string(golden).unwrap());

        let load = failure(&ran)["steps"]
            .as_array()
            .unwrap()
            .iter()
            .find(|step| step["site"] == "read-key");
        let (file, line) = load.unwrap()["source"].as_str().unwrap().split_once(':').unwrap();
        let source = std::fs::read_to_string(here.join("../cache-core/src").join(file)).unwrap();
        let code = source.lines().nth(line.parse::<usize>().unwrap() - 1).unwrap();
        assert!(code.contains("READ_KEY"));
        assert_eq!(load.unwrap()["code"], code.trim());
    }
}

#[test]
fn the_environment_does_not_steer_a_search() {
    let found = |settings: &[(&str, &str)], seed: u64| {
        let ran = verify_with(settings, &format!("mutants one-reader-missed --seed {seed}"), 0);
        ran.each("checks")[0]["catches"].clone()
    };
    let settings = [("SHUTTLE_RANDOM_SEED", "2"), ("LOOM_MAX_PERMUTATIONS", "junk")];
    assert_ne!(found(&[], 1), found(&[], 2));
    assert_eq!(found(&settings, 1), found(&[], 1));
    verify_with(&settings, "try read-key=relaxed --shard 1/200", 0);
}

#[test]
fn github_is_told_the_lines_to_look_at() {
    let ran = verify_with(&[("GITHUB_ACTIONS", "true")], "try read-key=relaxed --shard 1/12", 1);
    assert!(ran.text.contains("\n::error file=cache-core/src/"), "{}", ran.text);
    assert!(ran.text.starts_with("FOUND "), "{}", ran.text);
}
