//! The crate's modules are layers, and so are the parts of `source`.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

/// For each module, the others that it names.
type Imports = BTreeMap<String, BTreeSet<String>>;

/// The code under `folder`, without comments and tests, each file with its module's path.
fn modules(folder: &Path, parent: &[String]) -> Vec<(Vec<String>, String)> {
    let mut found = Vec::new();
    for entry in fs::read_dir(folder).unwrap() {
        let path: PathBuf = entry.unwrap().path();
        let name = path.file_stem().unwrap().to_str().unwrap();
        let module = match name {
            "tests" | "lib" | "main" => continue,
            "mod" => parent.to_vec(),
            _ => [parent, &[name.into()]].concat(),
        };
        if path.is_dir() {
            found.extend(modules(&path, &module));
            continue;
        }
        let text = fs::read_to_string(path).unwrap();
        let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap().lines();
        let code: Vec<_> = code.filter(|line| !line.trim_start().starts_with("//")).collect();
        found.push((module, code.join("\n")));
    }
    found
}

/// Each path that `text` begins with: `a::{b, c::d}` gives `a::b` and `a::c::d`.
fn paths(text: &mut &str, prefix: &[String]) -> Vec<Vec<String>> {
    *text = text.trim_start();
    if let Some(rest) = text.strip_prefix('{') {
        *text = rest;
        let mut found = Vec::new();
        loop {
            found.extend(paths(text, prefix));
            let (before, rest) = text.split_at(text.find([',', '}']).unwrap() + 1);
            *text = rest;
            if before.ends_with('}') {
                return found;
            }
        }
    }
    let (word, rest) =
        text.split_at(text.find(|c: char| !c.is_alphanumeric() && c != '_').unwrap());
    let mut path = prefix.to_vec();
    match word {
        "" | "self" => {}
        "crate" => path.clear(),
        "super" => drop(path.pop()),
        _ => path.push(word.into()),
    }
    *text = rest.trim_start_matches("::");
    if rest.starts_with("::") { paths(text, &path) } else { vec![path] }
}

/// The imports among the children of `parent`. An item of `parent` itself counts as `mod`.
fn imports_within(parent: &[String]) -> Imports {
    let modules = modules(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), &[]);
    let child_of = |path: &[String]| Some(path.strip_prefix(parent)?.first()?.clone());
    let children: BTreeSet<_> = modules.iter().filter_map(|(path, _)| child_of(path)).collect();
    let mut imports = Imports::from([("mod".into(), children.clone())]);
    for (module, code) in &modules {
        let Some(child) = child_of(module) else { continue };
        let starts = code.match_indices("crate::").chain(code.match_indices("super::"));
        let starts = starts.map(|(at, _)| at).filter(|&at| !code[..at].ends_with("::"));
        let named = starts.flat_map(|at| paths(&mut &code[at..], module));
        let others = named.filter_map(|path| child_of(&path)).filter(|other| *other != child);
        let others: Vec<_> = others
            .map(|other| if children.contains(&other) { other } else { "mod".into() })
            .collect();
        imports.entry(child).or_default().extend(others);
    }
    imports
}

/// Takes away the modules that import none of the rest, until only cycles and their users are left.
#[track_caller]
fn assert_no_cycle(mut imports: Imports) {
    assert!(imports.values().filter(|named| !named.is_empty()).count() > 10, "{imports:?}");
    while let Some(leaf) =
        imports.iter().find(|(_, named)| named.is_empty()).map(|(name, _)| name.clone())
    {
        imports.remove(&leaf);
        imports.values_mut().for_each(|named| _ = named.remove(&leaf));
    }
    assert!(imports.is_empty(), "there is a cycle among {imports:#?}");
}

#[test]
fn the_parts_of_source_have_no_import_cycle() {
    assert_no_cycle(imports_within(&["source".into()]));
}

#[test]
fn source_knows_dump_headers_only_through_the_recogniser() {
    let modules = modules(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src/source"), &[]);
    for (module, _) in modules.iter().filter(|(_, code)| code.contains("crate::format")) {
        // The filter's knowledge affects only speed.
        assert!(matches!(&*module[0], "headers" | "filter"), "{module:?}");
    }
}

#[test]
fn each_layer_imports_only_from_those_above_it_in_the_architecture_page() {
    let page = include_str!("../../../docs/architecture.md");
    let rows = page.lines().skip_while(|line| !line.starts_with("| layer"));
    let cells = rows.map_while(|row| row.split('|').nth(1));
    let row_of: BTreeMap<&str, usize> = cells
        .enumerate()
        .flat_map(|(row, cell)| cell.split('`').skip(1).step_by(2).map(move |name| (name, row)))
        .collect();
    assert!(row_of["medium"] < row_of["source"]);
    let imports = imports_within(&[]);
    for (module, named) in &imports {
        for other in named {
            if let (Some(ours), Some(theirs)) = (row_of.get(&**module), row_of.get(&**other)) {
                assert!(theirs <= ours, "`{module}` imports `{other}`, which is below it");
            }
        }
    }
    assert_no_cycle(imports);
}
