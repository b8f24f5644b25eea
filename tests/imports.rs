//! Dependencies point one way: among the folders of `src`, and within some of them.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

/// Each may use only those before it.
const ORDER: &str = "error time digest direction threads monitor statistics transform gpu sky io \
    store detector simulate condition calibrate compute trigger reconstruct judge search campaign \
    report bench cli python";
const WITHOUT_CIRCLES: [&str; 7] = [
    "io",
    "detector",
    "simulate",
    "condition",
    "calibrate",
    "report",
    "cli",
];

/// Such as `["io", "gwf"]`.
type Name = Vec<String>;

/// Every module but the tests, with all the paths that it names.
struct Modules(BTreeMap<Name, Vec<Name>>);

/// The words of `text`, and each other character that is no space. Comments and tests are left out.
fn tokens(text: &str) -> Vec<String> {
    let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
    let (mut all, mut in_word) = (Vec::<String>::new(), false);
    for line in code.lines().map(|line| line.split("//").next().unwrap()) {
        for letter in line.chars().chain([' ']) {
            let is_word = letter.is_alphanumeric() || letter == '_';
            match all.last_mut() {
                Some(word) if in_word && is_word => word.push(letter),
                _ if letter.is_whitespace() => {}
                _ => all.push(letter.into()),
            }
            in_word = is_word;
        }
    }
    all
}

/// Adds the paths of the tree at the start of `tokens`, such as `a::{b, c::d}`. Returns the rest.
fn paths<'a>(mut tokens: &'a [String], mut path: Name, all: &mut Vec<Name>) -> &'a [String] {
    while tokens[0] != "{" {
        path.push(tokens[0].clone());
        if tokens.get(1..3).is_none_or(|next| next != [":", ":"]) {
            all.push(path);
            return &tokens[1..];
        }
        tokens = &tokens[3..];
    }
    while tokens[0] != "}" {
        tokens = match &*tokens[0] {
            "{" | "," if tokens[1] != "}" => paths(&tokens[1..], path.clone(), all),
            _ => &tokens[1..],
        };
    }
    &tokens[1..]
}

impl Modules {
    fn of(files: &BTreeMap<Name, String>) -> Self {
        let absolute = |module: &Name, path: Name| {
            let up = path.iter().take_while(|word| *word == "super").count();
            let own = [&module[..module.len() - up], &path[up..]].concat();
            match &*path[0] {
                "crate" => Some(path[1..].to_vec()),
                _ => (up > 0 || files.contains_key(&own[..=module.len()])).then_some(own),
            }
        };
        let named = |(module, text): (&Name, &String)| {
            let (tokens, mut all) = (tokens(text), Vec::new());
            let mut rest = &tokens[..];
            while rest.len() > 3 {
                let is_path = rest[1..3] == [":", ":"];
                rest = if is_path {
                    paths(rest, Vec::new(), &mut all)
                } else {
                    &rest[1..]
                };
            }
            let all = all.into_iter().filter_map(|path| absolute(module, path));
            (module.clone(), all.collect())
        };
        Self(files.iter().map(named).collect())
    }

    /// The module that defines `path`, behind any re-exports.
    fn home(&self, path: &[String]) -> Name {
        let len = (0..=path.len()).rfind(|&len| self.0.contains_key(&path[..len]));
        let (module, item) = path.split_at(len.unwrap());
        let mut named = self.0[module].iter();
        match named.find(|other| other.last() == item.first() && !path.starts_with(other)) {
            Some(source) if source.starts_with(module) => self.home(source),
            _ => module.to_vec(),
        }
    }

    /// Each part of `folder` with another that it uses.
    fn uses_within(&self, folder: &[&str]) -> BTreeSet<[String; 2]> {
        let part = |name: &Name| {
            name.get(folder.len())
                .filter(|_| name[..folder.len()] == *folder)
                .cloned()
        };
        let all = self.0.iter().flat_map(|(module, paths)| {
            (paths.iter()).filter_map(move |path| Some([part(module)?, part(&self.home(path))?]))
        });
        all.filter(|[user, used]| user != used).collect()
    }
}

/// What is left of `uses` once everything that uses nothing is taken away, again and again.
fn circles(mut uses: BTreeSet<[String; 2]>) -> BTreeSet<[String; 2]> {
    loop {
        let (users, before): (BTreeSet<_>, _) = (
            uses.iter().map(|pair| pair[0].clone()).collect(),
            uses.len(),
        );
        uses.retain(|[_, used]| users.contains(used));
        if uses.len() == before {
            return uses;
        }
    }
}

fn read(dir: &Path, module: &Name, files: &mut BTreeMap<Name, String>) {
    for path in fs::read_dir(dir)
        .unwrap()
        .map(|entry| entry.unwrap().path())
    {
        let stem = path.file_stem().unwrap().to_str().unwrap();
        let mut own = module.clone();
        own.extend((!["mod", "lib"].contains(&stem)).then(|| stem.to_owned()));
        if stem.contains("test") || stem == "main" {
            continue;
        } else if path.is_dir() {
            read(&path, &own, files);
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            files.insert(own, fs::read_to_string(path).unwrap().replace('\r', ""));
        }
    }
}

fn source() -> Modules {
    let mut files = BTreeMap::new();
    read(
        &Path::new(env!("CARGO_MANIFEST_DIR")).join("src"),
        &Vec::new(),
        &mut files,
    );
    Modules::of(&files)
}

#[test]
fn each_folder_uses_only_those_before_it() {
    let place = |name: &str| {
        let place = ORDER.split(' ').position(|other| other == name);
        place.unwrap_or_else(|| panic!("add `{name}` to ORDER"))
    };
    let uses = source().uses_within(&[]);
    assert!(uses.contains(&["judge".into(), "reconstruct".into()]));
    for [user, used] in uses {
        assert!(place(&used) < place(&user), "{user} uses {used}");
    }
}

#[test]
fn the_files_of_these_folders_use_each_other_one_way() {
    let source = source();
    for folder in WITHOUT_CIRCLES {
        assert_eq!(
            circles(source.uses_within(&[folder])),
            BTreeSet::new(),
            "in {folder}"
        );
    }
}

#[test]
fn a_circle_is_found_behind_a_re_export_and_within_braces() {
    let circle_len = |last: &str| {
        let files = [
            ("", "pub use a::{First, Other}; mod a;"),
            ("a", "pub struct First(super::b::Second);"),
            ("b", last),
        ];
        let name = |name: &str| name.split_whitespace().map(String::from).collect();
        let files = files.map(|(module, text)| (name(module), text.to_owned()));
        circles(Modules::of(&files.into()).uses_within(&[])).len()
    };
    assert_eq!(
        circle_len("use crate::{c::{D, E as F,}, First}; fn f() {}"),
        2
    );
    assert_eq!(circle_len("// crate::First\nuse crate::c::D; fn f() {}"), 0);
}
