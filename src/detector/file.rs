//! Detector files and presets, and how a file overrides its `base`.

use std::path::{Path, PathBuf};

use serde::Deserialize;
use serde::de::DeserializeOwned;
use toml::{Table, Value};

use super::checks::check_name;
use super::{Colocated, Detector, Instrument, Interferometer, Measured, Sphere};
use crate::io::text::{advice, from_table, parse_toml, read_toml};
use crate::io::transfer::is_input;
use crate::{Error, Result};

const FORMAT: i64 = 1;
/// Ends a chain of files that names itself.
const MAX_DEPTH: usize = 8;
const PRESETS: [(&str, &str); 8] = [
    ("minigrail", include_str!("../../detectors/minigrail.toml")),
    ("tiga", include_str!("../../detectors/tiga.toml")),
    ("H1", include_str!("../../detectors/H1.toml")),
    ("L1", include_str!("../../detectors/L1.toml")),
    ("V1", include_str!("../../detectors/V1.toml")),
    ("K1", include_str!("../../detectors/K1.toml")),
    ("G1", include_str!("../../detectors/G1.toml")),
    ("ET", include_str!("../../detectors/ET.toml")),
];

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct NetworkSpec {
    name: Option<String>,
    members: Vec<Value>,
    /// For every member.
    calibration: Option<Table>,
}

/// `spec` is as [`Detector::load`] takes it, or the keys of a file in `dir`. `changes` are laid over
/// each member's keys, and those under `members.NAME` over that member's alone.
pub(super) fn load(spec: &Value, dir: &Path, changes: &Table) -> Result<Detector> {
    let here = Path::new("");
    let detector = match spec.as_str() {
        Some(list) if list.contains(',') && !is_input(Path::new(list)) => {
            let specs: Vec<Value> = list.split(',').map(|spec| spec.trim().into()).collect();
            load_network(None, &specs, (here, changes), 0)
        }
        Some(_) => load_one(spec, (here, changes), 0),
        None => load_one(spec, (dir, changes), 0),
    }?;
    let names = || detector.members.iter().map(Instrument::name);
    let named = changes.get("members").and_then(Value::as_table).into_iter();
    if let Some(name) = named
        .flat_map(Table::keys)
        .find(|name| !names().any(|own| own == *name))
    {
        return Err(Error::invalid(
            format!("there is no member `{name}`"),
            advice(name, names()),
        ));
    }
    Ok(detector)
}

/// The folder that paths start from, and the changes.
type Context<'a> = (&'a Path, &'a Table);

fn load_network(
    name: Option<String>,
    specs: &[Value],
    context: Context,
    depth: usize,
) -> Result<Detector> {
    let mut members = Vec::new();
    for spec in specs {
        members.extend(load_one(spec, context, depth)?.members);
        if members.len() > super::MAX_MEMBERS {
            break;
        }
    }
    Detector::join(name, members)
}

fn load_one(spec: &Value, (dir, changes): Context, depth: usize) -> Result<Detector> {
    match spec {
        Value::String(spec) => {
            let (table, path) = resolve(spec, dir, depth)?;
            let built = build(table, (folder(&path), changes), depth);
            // The file is not to blame for a change.
            built.map_err(|error| {
                if changes.is_empty() {
                    error.in_file(&path)
                } else {
                    error
                }
            })
        }
        Value::Table(table) => {
            let mut table = table.clone();
            table.entry("format").or_insert(FORMAT.into());
            build(inherit(table, dir, depth)?, (dir, changes), depth)
        }
        _ => Err(Error::invalid(
            format!("{spec} is no detector"),
            "Give a preset, a file, or a table of keys",
        )),
    }
}

fn build(mut table: Table, (dir, changes): Context, depth: usize) -> Result<Detector> {
    if table.get("kind").and_then(Value::as_str) != Some("network") {
        let mut shared = changes.clone();
        let (named, name) = (
            shared.remove("members"),
            table.get("name").and_then(Value::as_str),
        );
        let own = named
            .zip(name)
            .and_then(|(named, name)| named.get(name)?.as_table().cloned());
        for changes in std::iter::once(shared).chain(own) {
            drop_superseded(&mut table, &changes);
            overlay(&mut table, changes);
        }
    }
    let member = match table.remove("kind").as_ref().and_then(Value::as_str) {
        Some("sphere") => {
            share_among_transducers(&mut table);
            Instrument::Sphere(Sphere::new(typed(table)?)?)
        }
        Some("interferometer") => Instrument::Interferometer(Interferometer::new(typed(table)?)?),
        Some("measured") => Instrument::Measured(Measured::new(typed(table)?)?),
        Some("colocated") => Instrument::Colocated(Colocated::new(typed(table)?)?),
        Some("network") => {
            let NetworkSpec {
                name,
                members,
                calibration,
            } = typed(table)?;
            name.as_deref().map_or(Ok(()), check_name)?;
            let mut all =
                Table::from_iter(calibration.map(|own| ("calibration".into(), own.into())));
            overlay(&mut all, changes.clone());
            return load_network(name, &members, (dir, &all), depth + 1);
        }
        _ => {
            return Err(Error::invalid(
                "`kind` is missing or unknown",
                "Set it to \"sphere\", \"measured\", \"interferometer\", \"colocated\" or \
                 \"network\", or name a `base`",
            ));
        }
    };
    (member.uncertainty()).map_or(Ok(()), |stated| stated.check(&member))?;
    Ok(Detector::lone(member))
}

fn typed<T: DeserializeOwned>(table: Table) -> Result<T> {
    from_table(table, "docs/detectors.md")
}

fn folder(path: &Path) -> &Path {
    path.parent().unwrap_or(Path::new(""))
}

fn preset(spec: &str) -> Option<&'static str> {
    let found = PRESETS
        .iter()
        .find(|(name, _)| name.eq_ignore_ascii_case(spec));
    found.map(|&(_, text)| text)
}

/// The keys of a preset or file, laid over those of its base, and the name to blame.
fn resolve(spec: &str, dir: &Path, depth: usize) -> Result<(Table, PathBuf)> {
    let path = dir.join(spec);
    let table = match preset(spec) {
        Some(text) => parse_toml(text, &path)?,
        None if is_input(&path) => read_toml(&path)?,
        None => {
            let names = PRESETS.map(|(name, _)| name).join(", ");
            return Err(Error::invalid(
                format!("the detector `{}` is no preset and no file", path.display()),
                format!("Name a TOML file or one of {names}, or several joined by commas"),
            ));
        }
    };
    let table = inherit(table, folder(&path), depth).map_err(|error| error.in_file(&path))?;
    Ok((table, path))
}

fn inherit(mut table: Table, dir: &Path, depth: usize) -> Result<Table> {
    if depth > MAX_DEPTH {
        return Err(Error::invalid(
            format!("detector files are nested more than {MAX_DEPTH} deep"),
            "Check that no file names itself as its base or member",
        ));
    }
    match table.remove("format") {
        Some(Value::Integer(FORMAT)) => {}
        Some(Value::Integer(format)) if format > FORMAT => {
            return Err(Error::newer_format(format, FORMAT));
        }
        _ => {
            return Err(Error::invalid(
                "`format` is missing or wrong",
                format!("Start the file with `format = {FORMAT}`"),
            ));
        }
    }
    let locate = |value: Option<&mut Value>| {
        if let Some(Value::String(file)) = value {
            *file = dir.join(&file).to_string_lossy().into_owned();
        }
    };
    locate((table.get_mut("noise")).and_then(|noise| noise.get_mut("asd_file")));
    locate(table.get_mut("response_file"));
    locate(table.get_mut("noise_file"));
    // A member that is not beside this file is looked for beside one that has it as its base.
    let members = table.get_mut("members").and_then(Value::as_array_mut);
    for member in members.into_iter().flatten() {
        if let Value::String(spec) = member
            && preset(spec).is_none()
            && let Ok(file) = std::path::absolute(dir.join(&spec))
            && is_input(&file)
        {
            *spec = file.to_string_lossy().into_owned();
        }
    }

    #[derive(Deserialize)]
    struct Ancestry {
        base: Option<String>,
        #[serde(default)]
        without: Vec<String>,
    }
    let ancestry = ["base", "without"].map(|key| table.remove_entry(key));
    let Ancestry { base, without } = typed(ancestry.into_iter().flatten().collect())?;
    let mut merged = match base {
        Some(base) => resolve(&base, dir, depth + 1)?.0,
        None => Table::new(),
    };
    for key in without {
        remove(&mut merged, &key).ok_or_else(|| {
            Error::invalid(
                format!("`without` lists `{key}`, which the base does not have"),
                "Name a table of the base, such as \"transducers.5\" or \"modes.vector\"",
            )
        })?;
    }
    drop_superseded(&mut merged, &table);
    overlay(&mut merged, table);
    Ok(merged)
}

fn remove(table: &mut Table, dotted_key: &str) -> Option<Value> {
    match dotted_key.split_once('.') {
        Some((first, rest)) => remove(table.get_mut(first)?.as_table_mut()?, rest),
        None => table.remove(dotted_key),
    }
}

/// A file's `[transducers.all]` beats its base's single transducers, and a noise curve of either
/// form replaces the base's.
fn drop_superseded(base: &mut Table, over: &Table) {
    let shared = over.get("transducers").and_then(|t| t.get("all"));
    if let (Some(Value::Table(shared)), Some(Value::Table(transducers))) =
        (shared, base.get_mut("transducers"))
    {
        for own in transducers.iter_mut().filter_map(|(_, t)| t.as_table_mut()) {
            own.retain(|key, _| !shared.contains_key(key));
        }
    }
    for (given, other) in [("asd_file", "power_laws"), ("power_laws", "asd_file")] {
        if over.get("noise").is_some_and(|n| n.get(given).is_some()) {
            remove(base, &format!("noise.{other}"));
        }
    }
}

pub(crate) fn overlay(base: &mut Table, over: Table) {
    for (key, value) in over {
        match (base.get_mut(&key), value) {
            (Some(Value::Table(inner)), Value::Table(value)) => overlay(inner, value),
            (_, value) => drop(base.insert(key, value)),
        }
    }
}

fn share_among_transducers(table: &mut Table) {
    if let Some(Value::Table(transducers)) = table.get_mut("transducers")
        && let Some(Value::Table(shared)) = transducers.get("all").cloned()
    {
        transducers.remove("all");
        for own in transducers.iter_mut().filter_map(|(_, t)| t.as_table_mut()) {
            let specific = std::mem::replace(own, shared.clone());
            overlay(own, specific);
        }
    }
}
