//! Stored reports, verdicts, the renderings and merging.

use proptest::prelude::*;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use suite_common::report::{
    Check, Engine, Failure, Property, Report, Search, Shard, Step, Verdict, merge,
};
use tempfile::TempDir;
use unicode_width::UnicodeWidthStr;

fn stored(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/reports").join(name)
}

fn fixture() -> Report {
    Report::load(&stored("format-1.json")).unwrap()
}

fn plain(report: &Report) -> String {
    anstream::adapter::strip_str(&report.to_terminal()).to_string()
}

fn pass() -> Check {
    Check::passed(1, Search::Complete).named("a", Engine::Loom)
}

/// Never edit `format-1.json` to make this pass: users have files like it.
#[test]
fn a_format_1_report_keeps_every_field() {
    let original: serde_json::Value =
        serde_json::from_slice(&fs::read(stored("format-1.json")).unwrap()).unwrap();
    assert_eq!(serde_json::to_value(fixture()).unwrap(), original);
}

#[test]
fn the_least_report_opens_and_unknown_fields_are_ignored() {
    let least = r#"{"format": 1, "verdict": "pass", "later": 1, "checks":
        [{"name": "grow-vs-read", "engine": "loom", "verdict": "pass", "executions": 1840}]}"#;
    let merged = merge_texts(&[least.into()], None).unwrap();
    assert_eq!((merged.verdict, merged.checks[0].executions), (Verdict::Pass, 1840));
}

#[test]
fn renderings_match_their_golden_files() {
    let report = fixture();
    let page = report.to_html();
    let body =
        page[page.find("<body>").unwrap()..].replace("<tr", "\n<tr").replace("<h2>", "\n<h2>");
    for (name, text) in
        [("golden.txt", plain(&report)), ("golden.xml", report.to_junit()), ("golden.html", body)]
    {
        if std::env::var_os("UPDATE_GOLDEN").is_some() {
            fs::write(stored(name), &text).unwrap();
        }
        let golden = fs::read_to_string(stored(name)).unwrap();
        assert!(text == golden, "{name} differs (UPDATE_GOLDEN=1 accepts this):\n{text}");
    }
}

#[test]
fn a_long_list_sums_its_counters() {
    let check = pass().with_counters([("hits", 100), ("frees", 0), ("peak", 9)]);
    let text = plain(&Report::new("test", vec![check; 13]));
    assert!(
        text.contains("13 passed; 13 complete; hits 1,300, frees 0\n") && !text.contains("peak")
    );
}

#[test]
fn hostile_names_stay_text() {
    let name = "<script>&\"]]>\u{1b}[2J\r\n\0\u{9b}\u{202e}\u{ffff}é";
    let step = Step {
        thread: usize::MAX,
        site: name.into(),
        source: Some(name.into()),
        function: Some(name.into()),
        code: Some(name.into()),
        reads_from: Some(usize::MAX),
        ..Step::default()
    };
    let failure = Failure {
        threads: vec![name.into()],
        steps: vec![step],
        repeat: Some(name.into()),
        at: vec![name.into()],
        advice: vec![name.into()],
        ..Failure::new(Property::Fresh, name)
    };
    let check = Check::failed(1, failure).with_note(name).with_counters([(name, 1)]);
    let report = Report::new(name, vec![check.named(name, Engine::Trace)]);
    let shown = r#"<script>&"]]>\u{1b}[2J\r\n\u{0}\u{9b}\u{202e}\u{ffff}é"#;

    let (terminal, page, xml) = (report.to_terminal(), report.to_html(), report.to_junit());
    for text in [&terminal, &page, &xml, &report.to_annotations(".".as_ref())] {
        assert!(!text.contains("\u{1b}[2J") && !text.contains(['\r', '\0', '\u{9b}', '\u{202e}']));
    }
    assert!(terminal.contains(shown));
    assert!(!page.contains("<script") && page.contains("&lt;script&gt;&amp;&quot;"));
    let document = roxmltree::Document::parse(&xml).unwrap();
    let case = document.descendants().find(|node| node.has_tag_name("testcase")).unwrap();
    assert_eq!(case.attribute("name"), Some(shown));
}

fn sprawling(text: &str, threads: usize) -> Report {
    let step = |thread| Step {
        thread,
        site: text.into(),
        text: text.into(),
        source: Some(format!("{text}:7")),
        function: Some(text.into()),
        code: Some(text.into()),
        reads_from: Some(0),
        stale: true,
    };
    let failure = Failure {
        threads: vec![text.into(); threads],
        steps: (0..threads).map(step).collect(),
        repeat: Some(text.into()),
        at: vec![format!("{text}:7")],
        advice: vec![text.into()],
        ..Failure::new(Property::Fresh, text)
    };
    let mutant = Check { catches: Some(Vec::new()), ..Check::failed(1, failure.clone()) };
    let kinds = [
        pass(),
        Check::failed(u64::MAX, failure),
        Check::inconclusive(""),
        Check::skipped(""),
        mutant,
    ];
    let checks = Engine::ALL.iter().zip(kinds.iter().cycle()).map(|(&engine, check)| {
        let check = Check { properties: Property::ALL.into(), ..check.clone() };
        check.named(text, engine).with_note(text).with_counters([(text, 1)])
    });
    let list = vec![text.to_owned(); 2];
    Report { not_checked: list.clone(), missing: list, ..Report::new(text, checks.collect()) }
}

fn seeded(cases: u32) -> ProptestConfig {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(1);
    ProptestConfig { cases, rng_seed, failure_persistence: None, ..Default::default() }
}

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn the_summary_fits_80_columns_and_ends_with_the_verdict(
        text in "([a-z/ ]{0,30}|[a-z]{0,100}|[漢é\t\n']{0,20}){0,4}",
        threads in 1..40_usize,
    ) {
        let shown = plain(&sprawling(&text, threads));
        for line in shown.lines() {
            prop_assert!(line.width() <= 80, "{line}");
        }
        prop_assert!(shown.lines().last().unwrap().starts_with("FAIL: "));
    }

    #[test]
    fn a_wrapped_command_gives_a_shell_the_same_words(
        words in proptest::collection::vec(r#"[a-z:]{1,120}|'[a-z "\\]{0,120}'|"[a-z ']{0,90}"|(\\[a' ]){1,50}"#, 1..4),
    ) {
        let command = format!("printf %s, {}", words.join(" "));
        let failure = Failure { repeat: Some(command.clone()), ..Failure::new(Property::Fresh, "") };
        let shown = plain(&Report::new("test", vec![Check::failed(1, failure)]));
        let wrapped = shown.split_once("Repeat it:").unwrap().1.split_once("\n\n").unwrap().0;
        let run = |script: &str| Command::new("sh").args(["-c", script]).output().unwrap();
        prop_assert_eq!(run(wrapped), run(&command), "{}", wrapped);
    }
}

#[test]
fn a_reason_appears_once_with_its_count() {
    let mut checks = vec![Check::skipped("no herd7").named("a", Engine::Litmus); 10];
    checks.extend([Check::skipped("no ptrace"), pass()]);
    let report = Report::new("test", checks);
    let text = plain(&report);
    assert!(text.contains("\n10 skipped: no herd7\n") && text.contains("\n1 skipped: no ptrace\n"));
    assert_eq!(text.matches("no herd7").count(), 1);
    assert!(report.to_html().contains("10 checks were skipped: no herd7"));
}

#[test]
fn annotations_name_each_line_once_from_the_root_of_the_repository() {
    let package = Path::new(env!("CARGO_MANIFEST_DIR"));
    let failure = Failure {
        at: vec![format!("{}/src/lib.rs:3", package.display()), "a,b.c:9".into()],
        advice: vec!["line 3: relaxed to release".into()],
        ..Failure::new(Property::Fresh, "100% stale.")
    };
    let check = Check::failed(1, failure).named("a: b", Engine::Loom);
    let report = Report::new("test", vec![check.clone(), pass(), check]);
    let rest =
        "title=a%3A b [loom] violates fresh::100%25 stale.%0AAdvice: line 3: relaxed to release";
    assert_eq!(
        report.to_annotations(package),
        format!("::error file=src/lib.rs,line=3,{rest}\n::error file=a%2Cb.c,line=9,{rest}\n")
    );
}

#[test]
fn only_a_whole_run_with_a_pass_is_a_pass() {
    let fail = || Check::failed(1, Failure::new(Property::Finds, ""));
    let (skip, cut) = (|| Check::skipped(""), || Check::inconclusive(""));
    for (checks, strict, verdict) in [
        (vec![], false, Verdict::Inconclusive),
        (vec![skip()], false, Verdict::Inconclusive),
        (vec![pass(), skip()], false, Verdict::Pass),
        (vec![pass(), skip()], true, Verdict::Inconclusive),
        (vec![pass(), cut()], false, Verdict::Inconclusive),
        (
            vec![pass().with_counters([("frees", 0)]).requiring(&["frees"])],
            false,
            Verdict::Inconclusive,
        ),
        (vec![pass().with_counters([("frees", 1)]).requiring(&["frees"])], true, Verdict::Pass),
        (vec![fail(), cut(), skip()], true, Verdict::Fail),
    ] {
        let mut report = Report::new("test", checks);
        report.judge(strict);
        assert_eq!(report.verdict, verdict, "{report:?}");
        let xml = report.to_junit();
        assert_eq!(xml.contains("<error") || xml.contains("<failure"), verdict != Verdict::Pass);
    }
}

#[test]
fn shards_divide_the_work_and_bad_ones_are_refused() {
    let part = |text: &str| text.parse::<Shard>().map(|shard| shard.select(vec![1, 2, 3, 4, 5]));
    assert_eq!((part("1/2"), part("2/2")), (Ok(vec![1, 3, 5]), Ok(vec![2, 4])));
    for bad in ["0/2", "3/2", "1/0", "1", "a/b", "1/2/3", ""] {
        assert!(part(bad).is_err(), "{bad}");
    }
}

fn shard(architecture: &str, shard: &str, checks: Vec<Check>) -> String {
    let mut report = Report::new("cache-stress", checks);
    report.shard = shard.parse().ok();
    report.hosts[0].architecture = architecture.into();
    report.to_json()
}

fn merge_texts(texts: &[String], expect: Option<usize>) -> Result<Report, String> {
    let folder = TempDir::new().unwrap();
    let save = |(index, text)| {
        let path = folder.path().join(format!("{index}.json"));
        fs::write(&path, text).map(|()| path).unwrap()
    };
    merge(&texts.iter().enumerate().map(save).collect::<Vec<_>>(), expect)
}

#[test]
fn a_merge_notices_a_missing_shard_or_group() {
    let all = [("x", "1/2"), ("x", "2/2"), ("a", "1/2"), ("a", "2/2")]
        .map(|(architecture, part)| shard(architecture, part, vec![pass()]));
    let whole = merge_texts(&all, Some(4)).unwrap();
    assert_eq!((whole.verdict, whole.checks.len(), whole.hosts.len()), (Verdict::Pass, 4, 2));

    let short = merge_texts(&all[..3], None).unwrap();
    assert_eq!((short.verdict, short.missing.len()), (Verdict::Inconclusive, 1));
    assert!(plain(&short).contains("Missing: shard 2/2 of cache-stress on a/"));
    assert_eq!(merge_texts(&[short.to_json(), all[3].clone()], Some(4)).unwrap(), whole);

    assert_eq!(merge_texts(&all[..2], None).unwrap().verdict, Verdict::Pass);
    assert_eq!(merge_texts(&all[..2], Some(4)).unwrap().verdict, Verdict::Inconclusive);
    assert_eq!(merge_texts(&[], None).unwrap().verdict, Verdict::Inconclusive);
}

#[test]
fn a_merge_is_no_better_than_its_worst_part() {
    let with =
        |other| merge_texts(&[shard("x", "1/2", vec![pass()]), other], None).unwrap().verdict;
    let failed = Check::failed(1, Failure::new(Property::Finds, ""));
    assert_eq!(with(shard("x", "2/2", vec![failed])), Verdict::Fail);
    assert_eq!(with(shard("x", "2/2", vec![])), Verdict::Inconclusive);
    let cut_short = shard("x", "2/2", vec![pass()]).replacen("pass", "inconclusive", 1);
    assert_eq!(with(cut_short), Verdict::Inconclusive);
}

#[test]
fn a_merge_refuses_duplicates_and_what_it_cannot_read() {
    let (first, unsharded) = (shard("x", "1/2", vec![pass()]), shard("x", "", vec![pass()]));
    for (texts, cause) in [
        (vec![first.clone(), shard("x", "1/2", vec![])], "1.json hold the same run"),
        (vec![unsharded.clone(), unsharded], "1.json hold the same run"),
        (vec![first[..40].into()], "0.json is not a report: EOF"),
        (vec!["[]".into()], "no format number"),
        (vec![r#"{"format": 1, "steps": []}"#.into()], "missing field `verdict`"),
        (vec![r#"{"format": 2}"#.into()], "0.json is in format 2"),
    ] {
        let error = merge_texts(&texts, None).unwrap_err();
        assert!(error.contains(cause), "{error}");
    }
    assert!(merge(&[stored("absent.json")], None).unwrap_err().starts_with("cannot read"));
}
