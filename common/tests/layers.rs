//! Holds the workspace to the layers that docs/extending.md draws.

use std::fs;
use std::path::{Path, PathBuf};

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

fn read(path: impl AsRef<Path>) -> String {
    fs::read_to_string(root().join(path)).unwrap()
}

/// The names in the drawing under `heading`, lowest first. A row has its names, and then after a
/// wider space what they do.
fn drawn(heading: &str) -> Vec<String> {
    let page = read("docs/extending.md");
    let drawing = page.split_once(&format!("```text\n{heading}\n")).unwrap().1;
    let rows: Vec<&str> = drawing.lines().take_while(|row| *row != "```").collect();
    let names = rows.iter().rev().flat_map(|row| row.trim().split("  ").next().unwrap().split(' '));
    names.map(String::from).collect()
}

fn points_down(layers: &[String], from: &str, to: &str) -> bool {
    let height = |name: &str| {
        let height = layers.iter().position(|layer| layer == name);
        height.unwrap_or_else(|| panic!("docs/extending.md should draw `{name}`"))
    };
    height(to) <= height(from)
}

fn rust_files(path: &Path) -> Vec<PathBuf> {
    match fs::read_dir(path) {
        Ok(folder) => folder.flat_map(|entry| rust_files(&entry.unwrap().path())).collect(),
        Err(_) => Vec::from_iter(path.extension().filter(|&end| end == "rs").map(|_| path.into())),
    }
}

/// Words, `::`, and other single characters, with the comments left out.
fn tokens(source: &str) -> Vec<&str> {
    let mut tokens = Vec::new();
    for line in source.lines() {
        let mut rest = line.split("//").next().unwrap().trim();
        while let Some(first) = rest.chars().next() {
            let word = rest.find(|c: char| !c.is_alphanumeric() && c != '_').unwrap_or(rest.len());
            let length = if rest.starts_with("::") { 2 } else { word.max(first.len_utf8()) };
            tokens.push(&rest[..length]);
            rest = rest[length..].trim_start();
        }
    }
    tokens
}

/// Adds to `paths` each path that the tree at the head of `tokens` names, starting from `base`.
fn expand<'a>(mut base: Vec<&'a str>, tokens: &mut &[&'a str], paths: &mut Vec<Vec<&'a str>>) {
    loop {
        match *tokens.split_off_first().unwrap() {
            "crate" => base.clear(),
            "super" => drop(base.pop()),
            "{" => {
                while tokens[0] != "}" {
                    expand(base.clone(), tokens, paths);
                    *tokens =
                        &tokens[tokens.iter().position(|t| [",", "}"].contains(t)).unwrap()..];
                    *tokens = tokens.strip_prefix(&[","]).unwrap_or(tokens);
                }
                *tokens = &tokens[1..];
                return;
            }
            name => base.push(name),
        }
        let Some(rest) = tokens.strip_prefix(&["::"]) else { return paths.push(base) };
        *tokens = rest;
    }
}

/// The paths within its crate that `source`, the text of `module`, names.
fn paths_in<'a>(module: &[&'a str], source: &'a str) -> Vec<Vec<&'a str>> {
    let tokens = tokens(source);
    // For each open brace, the module that it opens, if any.
    let mut braces: Vec<Option<&str>> = Vec::new();
    let (mut rest, mut paths) = (&tokens[..], Vec::new());
    while !rest.is_empty() {
        match rest {
            // A visibility is no import, and a macro's path is followed where the macro is used.
            ["pub", "(", "in", _, later @ ..] | ["$", "crate", later @ ..] => rest = later,
            ["crate" | "super", "::", ..] => {
                let here = module.iter().chain(braces.iter().flatten()).copied().collect();
                expand(here, &mut rest, &mut paths);
            }
            ["mod", name, "{", later @ ..] => {
                braces.push(Some(name));
                rest = later;
            }
            ["{", later @ ..] => {
                braces.push(None);
                rest = later;
            }
            ["}", later @ ..] => {
                braces.pop();
                rest = later;
            }
            _ => rest = &rest[1..],
        }
    }
    paths
}

/// The imports that point up, among the modules of `folder`.
fn wrong_imports(folder: &str) -> Vec<String> {
    let (layers, base) = (drawn(folder), root().join(folder));
    let prefix: Vec<&str> = folder.split('/').skip_while(|part| *part != "src").skip(1).collect();
    let top_file = if prefix.is_empty() { "lib.rs" } else { "mod.rs" };
    let top = read(base.join(top_file));
    // An item that the top file exports again belongs to the layer that it comes from.
    let home = |name: &str| {
        let mut exports =
            top.split("pub use ").skip(1).map(|rest| tokens(rest.split(';').next().unwrap()));
        let is_layer = layers.iter().any(|layer| layer == name);
        exports
            .find(|export| !is_layer && export.contains(&name))
            .map(|export| export[0].to_owned())
    };
    let mut wrong = Vec::new();
    for file in rust_files(&base).iter().filter(|file| **file != base.join(top_file)) {
        let name = file.strip_prefix(&base).unwrap().to_str().unwrap();
        let own = name.trim_end_matches(".rs").split('/').filter(|part| *part != "mod");
        let (module, source) = ([prefix.clone(), own.collect()].concat(), read(file));
        let from = module[prefix.len()];
        assert!(points_down(&layers, from, from));
        for path in paths_in(&module, &source) {
            let Some([first, ..]) = path.strip_prefix(&prefix[..]) else { continue };
            // An exported macro is named from the root, wherever it lives.
            if first.starts_with("__") {
                continue;
            }
            let to = home(first).unwrap_or(first.to_string());
            if !layers.contains(&to) || !points_down(&layers, from, &to) {
                wrong.push(format!("{folder}/{name} uses {}, which is above it", path.join("::")));
            }
        }
    }
    wrong
}

#[test]
fn modules_import_only_from_beneath() {
    let wrong = ["cache-core/src", "stress/src/scenario", "verify/src"].map(wrong_imports).concat();
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

#[test]
fn crates_depend_only_on_those_beneath() {
    let (layers, workspace) = (drawn("crates"), read("Cargo.toml"));
    let members = workspace.split_once("members = [").unwrap().1.split_once(']').unwrap().0;
    let members: Vec<&str> = members.split('"').skip(1).step_by(2).collect();
    let manifest = |member: &str| read(format!("{member}/Cargo.toml"));
    for from in &members {
        for to in &members {
            let package = manifest(to).split('"').nth(1).unwrap().to_owned();
            let depends =
                manifest(from).lines().any(|line| line.split(['.', ' ']).next() == Some(&package));
            assert!(points_down(&layers, from, to) || !depends, "{from} depends on {to}");
        }
    }
}

#[test]
fn every_way_to_write_a_path_is_seen() {
    let source = "use super::super::{a::{b, c as d}, e,}; // crate::no\nfn f() { crate::g::h::<T>(); }\n\
        mod m { use super::i; } use super::j;";
    let paths: Vec<String> =
        paths_in(&["x", "y", "z"], source).iter().map(|p| p.join(" ")).collect();
    assert_eq!(paths, ["x a b", "x a c", "x e", "g h <", "x y z i", "x y j"]);
}
