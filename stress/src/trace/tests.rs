use super::*;
use flate2::{Compression, write::GzEncoder};
use proptest::prelude::*;
use proptest::test_runner::TestRunner;
use std::io::Write;

const CLEAN: &str = "class Räv -\nclass 犬🐕 Räv\nmethod Räv größe: 70\nsend 犬🐕 größe: 70\n";

fn read(bytes: impl AsRef<[u8]>) -> Result<Trace, String> {
    Trace::read("t", bytes.as_ref())
}

fn gzip(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes.as_ref()).unwrap();
    encoder.finish().unwrap()
}

fn utf16(text: &str, to_bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(to_bytes).collect()
}

/// Gives one byte a call, as a slow pipe may.
struct Trickle<'a>(&'a [u8]);

impl Read for Trickle<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        (&mut self.0).take(1).read(buffer)
    }
}

fn saved_forms() -> Vec<Vec<u8>> {
    let windows = format!("\u{feff}{}", CLEAN.replace('\n', "\r\n"));
    vec![
        CLEAN.into(),
        CLEAN.trim_end().into(),
        CLEAN.replace('\n', "\r").into(),
        CLEAN.replace(' ', " \t ").replace('\n', " \n  ").into(),
        CLEAN.replace(' ', "\u{a0}").into(),
        CLEAN.replace("class", "CLASS").replace("send", "Send").into(),
        format!("{CLEAN}\n\n  # the end\n").into(),
        utf16(&windows, u16::to_le_bytes),
        utf16(&windows, u16::to_be_bytes),
        utf16(CLEAN, u16::to_le_bytes),
        utf16(CLEAN, u16::to_be_bytes),
        gzip(utf16(&windows, u16::to_le_bytes)),
        [gzip(&CLEAN[..5]), gzip(&CLEAN[5..])].concat(),
        windows.into(),
    ]
}

#[test]
fn every_saved_form_reads_the_same() {
    let binding = |class| Binding { class, selector: 0, imp: 0 };
    let records = [
        Record::Class { class: 0, superclass: None },
        Record::Class { class: 1, superclass: Some(0) },
        Record::Method(binding(0)),
        Record::Send(binding(1)),
    ];
    for form in saved_forms() {
        for trace in [read(&form), Trace::read("t", Trickle(&form))].map(Result::unwrap) {
            assert_eq!(trace.records, records);
            assert_eq!(trace.classes, ["Räv", "犬🐕"]);
            assert_eq!(trace.selectors, ["größe:"]);
            assert_eq!((trace.imps, trace.lines), (vec![70], vec![1, 2, 3, 4]));
        }
    }
}

#[test]
fn names_in_a_legacy_code_page_stay_distinct() {
    let trace = read(b"class \xe9 -\nclass \xe8 -\nsend \xe8 a 1").unwrap();
    assert_eq!(trace.classes, [r"\xe9", r"\xe8"]);
}

#[test]
fn errors_give_the_line_and_the_cause() {
    for (third_line, cause) in [
        ("sned A a 1", "expected class, method or send, found \"sned\""),
        ("send A a", "expected 4 fields (send CLASS SELECTOR IMP), found 3"),
        ("class B A C", "expected 3 fields (class NAME SUPERCLASS), found 4"),
        ("send B a 1", "unknown class \"B\""),
        ("class B B", "unknown class \"B\""),
        ("class A -", "class \"A\" is already declared"),
        ("class - A", "a class cannot be named"),
        ("method A a 0", "IMP must be"),
        ("method A a -1", "IMP must be"),
        ("send A a 18446744073709551616", "IMP must be"),
        ("send A \0 1", "the line holds a NUL"),
        ("send A \u{fffd} 1", "the line holds a damaged"),
    ] {
        let error = read(format!("class A -\r\n\r\n{third_line}\r\n")).unwrap_err();
        assert!(error.starts_with(&format!("t:3: {cause}")), "{error}");
    }
}

#[test]
fn a_file_that_is_empty_or_damaged_is_refused() {
    let whole = gzip(CLEAN);
    let mut bad_checksum = whole.clone();
    bad_checksum[whole.len() - 6] ^= 1;
    let mut cases = vec![
        (vec![], "it is empty"),
        (gzip(""), "it is empty"),
        ("\u{feff}# nothing\n\n".into(), "it is empty"),
        ("class A -".into(), "it has no send"),
        (b"\xff\xfe\0\0c\0\0\0".into(), "it seems to be UTF-32"),
        (bad_checksum, "the gzip stream is damaged"),
    ];
    cases.extend((2..whole.len()).map(|cut| (whole[..cut].into(), "the gzip stream is cut off")));
    for (bytes, cause) in cases {
        let error = read(bytes).unwrap_err();
        assert!(error.starts_with(&format!("t: {cause}")), "{error}");
    }
}

#[test]
fn limits_admit_their_figure_and_refuse_one_more() {
    let chain = |depth| {
        let links: String = (1..depth).map(|n| format!("class c{n} c{}\n", n - 1)).collect();
        read(format!("class c0 -\n{links}send c0 a 1"))
    };
    assert!(chain(limits::CLASS_DEPTH).is_ok());
    assert_eq!(
        chain(limits::CLASS_DEPTH + 1).unwrap_err(),
        "t:4097: classes may be at most 4096 deep"
    );

    let comment = |length| read(format!("{}\r\n{CLEAN}", "#".repeat(length)));
    assert!(comment(limits::LINE_BYTES).is_ok());
    assert!(comment(limits::LINE_BYTES + 1).is_err());
    let endless = Trace::read("t", io::repeat(b'x'));
    assert_eq!(endless.unwrap_err(), "t:1: a line may have at most 65536 bytes");
}

#[test]
fn the_embedded_trace_is_whole() {
    let trace = Trace::embedded();
    assert_eq!((trace.classes.len(), trace.sends()), (192, 81_224));
}

#[test]
fn mangled_input_is_refused_or_gives_records_that_are_safe_to_replay() {
    let edits = prop::collection::vec(any::<(prop::sample::Index, Option<u8>)>(), 1..4);
    let input = (prop::sample::select(saved_forms()), edits);
    let outcome = TestRunner::deterministic().run(&input, |(mut bytes, edits)| {
        for (place, byte) in edits {
            let place = place.index(bytes.len());
            bytes.splice(place..=place, byte);
        }
        match read(bytes) {
            Ok(trace) => assert_declared_before_use(&trace),
            Err(error) => assert!(error.starts_with("t:")),
        }
        Ok(())
    });
    outcome.unwrap();
}

fn assert_declared_before_use(trace: &Trace) {
    let mut declared = 0;
    for record in &trace.records {
        match *record {
            Record::Class { class, superclass } => {
                assert!(class == declared && superclass < Some(class));
                declared += 1;
            }
            Record::Method(Binding { class, selector, imp })
            | Record::Send(Binding { class, selector, imp }) => {
                assert!(class < declared && (selector as usize) < trace.selectors.len());
                assert_ne!(trace.imps[imp as usize], 0);
            }
        }
    }
    assert_eq!(declared as usize, trace.classes.len());
}
