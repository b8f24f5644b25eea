//! The datasets and attributes of a file, as gwpy, PyCBC, GWOSC, MATLAB and h5py's users lay
//! them out.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;

use rust_hdf5::{DatatypeMessage, H5Attribute, H5Dataset, H5File};

use super::dataset::{Dataset, File};
use super::guard::guarded;
use super::{FORMAT_VERSION, VERSION_ATTRIBUTE};
use crate::io::series::arrays::{Array, Arrays};
use crate::io::series::masks::Role;
use crate::io::series::naming::is_site;
use crate::io::series::notes::{Note, scopes, split_location};
use crate::io::units::astropy_column;
use crate::{Error, Result};

const GWOSC_STRAIN: &str = "strain/Strain";
/// Where astropy describes the columns of the table that is named before it.
const ASTROPY_COLUMNS: &str = ".__table_column_meta__";
/// The most elements that are read of a dataset of names or other text.
const MAX_TEXT_ELEMENTS: usize = 1024;

pub(in crate::io) fn arrays(path: &Path) -> Result<Arrays> {
    let size = path.metadata().map_err(Error::io("read", path))?.len();
    let (version, arrays) = guarded(path, || {
        let file = open(path)?;
        let version = file.attr(VERSION_ATTRIBUTE).ok().and_then(|a| note(&a));
        Ok((version, contents(&file, &File::new(&path.into(), size))?))
    })?;
    match version {
        Some(Note::Number(version)) if version > f64::from(FORMAT_VERSION) => {
            Err(Error::newer_format(version, FORMAT_VERSION))
        }
        _ => Ok(arrays),
    }
}

fn open(path: &Path) -> rust_hdf5::Result<H5File> {
    // Cluster file systems often refuse locks.
    H5File::options().no_locking().open(path)
}

fn contents(file: &H5File, source: &Arc<File>) -> rust_hdf5::Result<Arrays> {
    let mut found = Arrays::default();
    let texts = |name: &str| strings(&file.dataset(name).ok()?);
    let detector = texts("meta/Detector").and_then(|mut names| names.pop());
    let locations = file.dataset_names();
    let locations = locations.iter().map(|name| name.trim_start_matches('/'));
    // MATLAB keeps the parts of cells and objects in groups such as `#refs#`.
    let locations: Vec<&str> = locations.filter(|name| !name.starts_with('#')).collect();
    let groups = locations
        .iter()
        .flat_map(|location| scopes(location).skip(1));
    for scope in groups.collect::<BTreeSet<&str>>() {
        let mut add = |key: &str, attribute| found.notes.extend(scope, key, note_of(attribute));
        if scope.is_empty() {
            (file.attr_names().unwrap_or_default().iter()).for_each(|k| add(k, file.attr(k)));
        } else if let Ok(group) = file.root_group().group(scope) {
            (group.attr_names().unwrap_or_default().iter()).for_each(|k| add(k, group.attr(k)));
        }
    }
    for location in locations {
        let (dataset, notes) = (file.dataset(location)?, &mut found.notes);
        for key in dataset.attr_names().unwrap_or_default() {
            notes.extend(location, &key, note_of(dataset.attr(&key)));
        }
        let class = notes.text(location, &["matlabclass"]).map(str::to_owned);
        let (group, name) = split_location(location);
        notes.extend(group, name, single_value(&dataset, class.as_deref()));
        if let Some(table) = location.strip_suffix(ASTROPY_COLUMNS) {
            let lines = strings(&dataset).unwrap_or_default();
            for (column, unit) in lines.iter().filter_map(|line| astropy_column(line)) {
                notes.extend(
                    table,
                    &format!("{column}_unit"),
                    Some(Note::Text(unit.into())),
                );
            }
        }
        let described = match class.as_deref() {
            _ if notes.has(location, &["matlabempty"]) => Err("is empty".into()),
            Some(class) if !is_matlab_number(class) => Err(format!("is a MATLAB {class:.40}")),
            _ => Dataset::describe(&dataset, location)?,
        };
        let dataset = match described {
            Ok(dataset) => dataset,
            Err(reason) => {
                found.passed_over.push(format!("`{location}` {reason}"));
                continue;
            }
        };
        let bits = ["DQShortnames", "InjShortnames"].into_iter();
        let bits = bits.filter(|_| !Role::is_signal(location));
        let bits = bits
            .filter_map(|name| texts(&format!("{group}/{name}")))
            .next();
        let bits: Vec<&str> = bits.iter().flatten().map(String::as_str).collect();
        let label = notes.text(location, &["name", "channel"]);
        found.arrays.push(Array {
            location: location.to_owned(),
            name: channel_name(location, label, detector.as_deref()),
            role: Role::of(location, &bits),
            len: dataset.len(),
            columns: dataset.columns(source),
        });
    }
    Ok(found)
}

fn is_matlab_number(class: &str) -> bool {
    matches!(class, "double" | "single") || class.trim_start_matches('u').starts_with("int")
}

fn strings(dataset: &H5Dataset) -> Option<Vec<String>> {
    let is_small = dataset.total_elements() <= MAX_TEXT_ELEMENTS && dataset.element_size() <= 1024;
    is_small.then(|| dataset.read_strings().ok())?
}

/// The value of a dataset that holds one number or one text.
fn single_value(dataset: &H5Dataset, matlab_class: Option<&str>) -> Option<Note> {
    let chunk = dataset.chunk_dims().unwrap_or_default();
    if chunk.iter().any(|&len| len > MAX_TEXT_ELEMENTS) {
        return None;
    }
    match dataset.total_elements() {
        1..=MAX_TEXT_ELEMENTS if matlab_class == Some("char") => {
            let codes = dataset.read_numeric_as::<u16>().ok()?;
            Some(Note::Text(String::from_utf16_lossy(&codes)))
        }
        1 => number(dataset.read_numeric_as().ok(), || {
            dataset.read_numeric_as().ok()
        })
        .or_else(|| strings(dataset)?.pop().map(Note::Text)),
        _ => None,
    }
}

fn number(floats: Option<Vec<f64>>, integers: impl Fn() -> Option<Vec<i64>>) -> Option<Note> {
    let float = floats.and_then(|values| values.first().copied());
    (float.or_else(|| Some(*integers()?.first()? as f64))).map(Note::Number)
}

fn note_of(attribute: rust_hdf5::Result<H5Attribute>) -> Option<Note> {
    note(&attribute.ok()?)
}

/// A list of texts, such as a unit for each column, is joined with commas.
fn note(attribute: &H5Attribute) -> Option<Note> {
    /// The length and the address by which a text of any length is stored.
    const REFERENCE_BYTES: usize = 16;
    let bytes = attribute.read_raw().ok()?;
    let texts: Vec<String> = match attribute.datatype().ok()? {
        DatatypeMessage::FixedString { size, .. } if size > 0 => {
            let text = |bytes| {
                String::from_utf8_lossy(bytes)
                    .trim_matches(['\0', ' '])
                    .to_owned()
            };
            bytes.chunks(size as usize).map(text).collect()
        }
        // The library reads only the first of these, which must not pass for all.
        DatatypeMessage::VarLenString { .. } if bytes.len() > REFERENCE_BYTES => {
            vec!["an unreadable list".into(); bytes.len() / REFERENCE_BYTES]
        }
        DatatypeMessage::VarLenString { .. } => vec![attribute.read_string().ok()?],
        _ => {
            return number(attribute.read_numeric_as().ok(), || {
                attribute.read_numeric_as().ok()
            });
        }
    };
    Some(Note::Text(texts.join(",")))
}

/// `label` is gwpy's name for the dataset, which its location need not repeat.
fn channel_name(location: &str, label: Option<&str>, file_detector: Option<&str>) -> String {
    let name = if location == GWOSC_STRAIN {
        "Strain"
    } else {
        location
    };
    let labelled = label.and_then(|label| Some(label.split_once(':')?.0));
    if let Some(part) = name.rsplit('/').find(|part| part.contains(':')) {
        return part.into();
    }
    match (name.split_once('/'), file_detector.or(labelled)) {
        (Some((site, rest)), _) if is_site(site) => format!("{site}:{rest}"),
        (_, Some(site)) if is_site(site) => format!("{site}:{name}"),
        _ => name.into(),
    }
}
