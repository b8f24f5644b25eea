//! NumPy's `.npy` format.

use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use super::recording::scan::{Column, Scan, Timing};
use super::recording::store::{Binary, Encoding, Kind, Piece};
use super::recording::{MAX_CHANNELS, too_many_channels};
use super::{atomic, damaged};
use crate::{Error, Result};

pub(super) const MAGIC: &[u8] = b"\x93NUMPY";
const MAX_HEADER_BYTES: u64 = 1 << 20;

/// A number that [`write`] can store.
pub(crate) trait Element: Copy {
    const TYPE: &str;
    fn bytes(self) -> impl AsRef<[u8]>;
}

impl Element for f32 {
    const TYPE: &str = "<f4";
    fn bytes(self) -> impl AsRef<[u8]> {
        self.to_le_bytes()
    }
}

impl Element for u32 {
    const TYPE: &str = "<u4";
    fn bytes(self) -> impl AsRef<[u8]> {
        self.to_le_bytes()
    }
}

/// Writes `values` as an array of `shape`, whose last index runs fastest.
pub(crate) fn write<T: Element>(path: &Path, shape: &[usize], values: &[T]) -> Result<()> {
    assert_eq!(shape.iter().product::<usize>(), values.len(), "shape");
    let shape: String = shape.iter().map(|n| format!("{n},")).collect();
    let header = format!(
        "{{'descr': '{}', 'fortran_order': False, 'shape': ({shape})}}",
        T::TYPE
    );
    // The data start at a multiple of 64 bytes, after 10 bytes and the header with its line end.
    let length = (10 + header.len() + 1).next_multiple_of(64) - 10;
    atomic::write_with(path, |out| {
        out.write_all(&[MAGIC, &[1, 0], &(length as u16).to_le_bytes()].concat())?;
        writeln!(out, "{header:0$}", length - 1)?;
        values
            .iter()
            .try_for_each(|value| out.write_all(value.bytes().as_ref()))
    })
}

/// The channels of an array: its fields, or its lines along the longer of two axes.
pub(super) fn pieces(path: &Arc<Path>, size: u64, scan: &mut Scan) -> Result<Vec<Piece>> {
    let (text, data_start) = read_header(path)?;
    let header = Header::parse(&text).ok_or_else(|| damaged(path, "its header is unreadable"))?;
    let encodings = header.fields.iter().map(|&(_, code)| encoding(code));
    let encodings: Vec<Encoding> = encodings.collect::<Result<_>>()?;
    let item_bytes: usize = encodings.iter().map(|encoding| encoding.bytes()).sum();
    let claimed = (header.shape.iter()).fold(item_bytes as u64, |n, &m| n.saturating_mul(m));
    if claimed > size.saturating_sub(data_start) {
        let detail = format!("it has too few bytes for the shape {:?}", header.shape);
        return Err(damaged(path, detail));
    }

    let column = |name: Option<&str>, offset: u64, stride, encoding: Encoding| Column {
        name: name.map(str::to_owned),
        full_scale: encoding.full_scale(),
        store: Arc::new(Binary {
            path: Arc::clone(path),
            spool: None,
            position: data_start + offset,
            stride,
            encoding,
        }),
    };
    let (len, columns) = match (&header.shape[..], &header.fields[..]) {
        (&[len], fields) if fields.len() <= MAX_CHANNELS => {
            let mut offset = 0;
            let field = |(&(name, _), &encoding): (_, &Encoding)| {
                offset += encoding.bytes();
                column(
                    name,
                    (offset - encoding.bytes()) as u64,
                    item_bytes,
                    encoding,
                )
            };
            (len, fields.iter().zip(&encodings).map(field).collect())
        }
        (&[rows, width], [(None, _)]) if rows.min(width) <= MAX_CHANNELS as u64 => {
            let (len, count) = (rows.max(width), rows.min(width));
            let is_interleaved = (rows >= width) != header.fortran_order;
            let (spacing, stride) = if is_interleaved { (1, count) } else { (len, 1) };
            let line = |index| {
                let offset = index * spacing * item_bytes as u64;
                column(None, offset, stride as usize * item_bytes, encodings[0])
            };
            (len, (0..count).map(line).collect())
        }
        ([_], _) | ([_, _], [(None, _)]) => return Err(too_many_channels()),
        (shape, _) => {
            return Err(Error::invalid(
                format!("the array has the shape {shape:?}"),
                "Save one series, a matrix of channels and samples, or a 1-D structured array",
            ));
        }
    };
    scan.columns(path, columns, len, Timing::default())
}

/// The header's text and the position of the data.
fn read_header(path: &Path) -> Result<(String, u64)> {
    let mut file = File::open(path).map_err(Error::io("read", path))?;
    let mut read = |count: u64| {
        let mut bytes = vec![0; count as usize];
        file.read_exact(&mut bytes)
            .map_err(Error::io("read", path))?;
        Ok(bytes)
    };
    let length_bytes = match read(8)?[6] {
        1 => 2,
        2 | 3 => 4,
        version => {
            let cause = format!("version {version} of the NumPy format is not supported");
            return Err(Error::invalid(cause, "Save it in version 1, 2 or 3"));
        }
    };
    let length = (read(length_bytes)?.iter().rev()).fold(0, |n, &byte| n << 8 | u64::from(byte));
    if length > MAX_HEADER_BYTES {
        return Err(damaged(path, format!("its header claims {length} bytes")));
    }
    let text = String::from_utf8_lossy(&read(length)?).into_owned();
    Ok((text, 8 + length_bytes + length))
}

struct Header<'a> {
    /// Each field's name and type; a plain array has one field with no name.
    fields: Vec<(Option<&'a str>, &'a str)>,
    fortran_order: bool,
    shape: Vec<u64>,
}

impl<'a> Header<'a> {
    fn parse(text: &'a str) -> Option<Self> {
        let value = |key: &str| Some(text.rsplit_once(&format!("'{key}':"))?.1.trim_start());
        let description = value("descr")?;
        let fields = match description.strip_prefix('[') {
            Some(mut list) => {
                let mut fields = Vec::new();
                while let Some(entry) = list.trim_start_matches([',', ' ']).strip_prefix("('") {
                    let (name, rest) = entry.split_once('\'')?;
                    let (code, rest) = rest.split_once(')')?;
                    fields.push((Some(name), code.trim_matches([',', ' ', '\''])));
                    list = rest;
                }
                fields
            }
            None => vec![(None, description.split('\'').nth(1)?)],
        };
        let sizes = value("shape")?
            .strip_prefix('(')?
            .split_once(')')?
            .0
            .split(',');
        let sizes = sizes
            .map(|size| size.trim_matches([' ', 'L']))
            .filter(|s| !s.is_empty());
        Some(Self {
            fields,
            fortran_order: value("fortran_order")?.starts_with("True"),
            shape: sizes.map(|size| size.parse().ok()).collect::<Option<_>>()?,
        })
    }
}

fn encoding(code: &str) -> Result<Encoding> {
    let known = || {
        let kind = match code.get(1..2)? {
            "f" => Kind::Float,
            "i" => Kind::Signed,
            "u" => Kind::Unsigned,
            _ => return None,
        };
        Encoding::new(kind, code.get(2..)?.parse().ok()?, code.starts_with('>'))
    };
    known().ok_or_else(|| {
        let cause = format!("the NumPy type `{code:.40}` is not supported");
        Error::invalid(cause, "Save integers, float32 or float64")
    })
}
