//! Source that cannot be compiled or modelled is refused, with the cause.

use crate::program::verify_with;

fn refusal(environment: &[(&str, &str)], name: &str, source: &str) -> String {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join(name);
    std::fs::write(&path, source).unwrap();
    verify_with(environment, &format!("--source {}", path.display()), 2).text
}

#[test]
fn each_refusal_names_its_cause_and_line() {
    let mixed = "long x;\nint main(void) { __atomic_store_n(&x, 1, 0);\nreturn __atomic_load_n((int *)&x, 0); }";
    for (source, causes) in [
        ("int main(void) {\nreturn nothing; }", ["bad.c:2:8", "nothing"]),
        ("int main(void) {\n__asm__(\".byte 0\"); }", ["bad.c:2", "inline assembly"]),
        ("int fork(void);\nint main(void) { fork(); }", ["bad.c:2", "fork"]),
        ("long syscall(long);\nint main(void) { syscall(9999); }", ["bad.c:2", "a system call"]),
        (mixed, ["bad.c:3", "mixed sizes"]),
        ("int mcache_collect(void) { return 0; }", ["no main", "mcache_get"]),
    ] {
        let text = refusal(&[], "bad.c", source);
        assert!(causes.iter().all(|cause| text.contains(cause)), "{source}\n{text}");
    }
}

#[test]
fn a_missing_file_or_compiler_is_named() {
    assert!(verify_with(&[], "--source absent.c", 2).text.contains("cannot read absent.c"));
    assert!(verify_with(&[], "--cflags=-DBUG", 2).text.contains("--source"));
    assert!(refusal(&[], "cache.rs", "").contains("neither C"));
    assert!(refusal(&[("CC", "absent-cc")], "fine.c", "").contains("absent-cc"));
}
