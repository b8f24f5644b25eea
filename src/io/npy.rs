//! NumPy's `.npy` format.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::path::Path;
use std::sync::{Arc, Mutex};

use super::foreign::NPY_MAGIC;
use super::series::calibration::Calibration;
use super::series::column::{Column, MAX_CHANNELS, Timing, too_many_channels};
use super::series::notes::Note;
use super::series::scan::Scan;
use super::series::store::{Binary, Encoding, Kind, Piece};
use super::units::split_heading;
use super::{atomic, damaged};
use crate::threads::lock;
use crate::{Error, Result};

const MAX_HEADER_BYTES: u64 = 1 << 20;

/// A number that [`write()`] can store.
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
        out.write_all(&[NPY_MAGIC, &[1, 0], &(length as u16).to_le_bytes()].concat())?;
        writeln!(out, "{header:0$}", length - 1)?;
        values
            .iter()
            .try_for_each(|value| out.write_all(value.bytes().as_ref()))
    })
}

pub(super) fn pieces(path: &Arc<Path>, size: u64, scan: &mut Scan) -> Result<Vec<Piece>> {
    let extent = Extent {
        path: Arc::clone(path),
        spool: None,
        position: 0,
        bytes: size,
    };
    let (len, mut columns) = Header::read(&extent)?.columns(&extent)?;
    for column in &mut columns {
        if let Some((name, unit)) = column.name.as_deref().map(split_heading) {
            (column.calibration, column.name) = (Calibration::of_unit(unit), Some(name.into()));
        }
    }
    scan.columns(path, columns, len, Timing::default())
}

/// Where an array lies, with its header.
pub(super) struct Extent {
    pub path: Arc<Path>,
    /// A temporary file that stands in for `path`.
    pub spool: Option<Arc<Mutex<File>>>,
    pub position: u64,
    pub bytes: u64,
}

impl Extent {
    fn read(&self, offset: u64, count: u64) -> Result<Vec<u8>> {
        if count > MAX_HEADER_BYTES || offset + count > self.bytes {
            let detail = format!("its header claims {count} bytes");
            return Err(damaged(&self.path, detail));
        }
        let mut bytes = vec![0; count as usize];
        let mut read = |file: &mut File| {
            file.seek(SeekFrom::Start(self.position + offset))?;
            file.read_exact(&mut bytes)
        };
        match &self.spool {
            Some(spool) => read(&mut lock(spool)),
            None => File::open(&self.path).and_then(|mut file| read(&mut file)),
        }
        .map_err(Error::io("read", &self.path))?;
        Ok(bytes)
    }
}

pub(super) struct Header {
    /// Each field's name and type; a plain array has one field with no name.
    fields: Vec<(Option<String>, String)>,
    fortran_order: bool,
    shape: Vec<u64>,
    /// With it, the data start.
    bytes: u64,
}

impl Header {
    pub(super) fn read(extent: &Extent) -> Result<Self> {
        let unreadable = || damaged(&extent.path, "its header is unreadable");
        let length_bytes = match extent
            .read(0, 8)?
            .strip_prefix(NPY_MAGIC)
            .ok_or_else(unreadable)?[0]
        {
            1 => 2,
            2 | 3 => 4,
            version => {
                let cause = format!("version {version} of the NumPy format is not supported");
                return Err(Error::invalid(cause, "Save it in version 1, 2 or 3"));
            }
        };
        let length = extent.read(8, length_bytes)?.into_iter().rev();
        let length = length.fold(0, |n, byte| n << 8 | u64::from(byte));
        let text = extent.read(8 + length_bytes, length)?;
        let header = Self::parse(&String::from_utf8_lossy(&text), 8 + length_bytes + length);
        header.ok_or_else(unreadable)
    }

    fn parse(text: &str, bytes: u64) -> Option<Self> {
        let value = |key: &str| Some(text.rsplit_once(&format!("'{key}':"))?.1.trim_start());
        let description = value("descr")?;
        let fields = match description.strip_prefix('[') {
            Some(mut list) => {
                let mut fields = Vec::new();
                while let Some(entry) = list.trim_start_matches([',', ' ']).strip_prefix("('") {
                    let (name, rest) = entry.split_once('\'')?;
                    let (code, rest) = rest.split_once(')')?;
                    fields.push((
                        Some(name.into()),
                        code.trim_matches([',', ' ', '\'']).into(),
                    ));
                    list = rest;
                }
                // A field that cannot be read here would leave the others with a wrong stride.
                list.trim_start_matches([',', ' ']).strip_prefix(']')?;
                fields
            }
            None => vec![(None, description.split('\'').nth(1)?.into())],
        };
        let sizes = value("shape")?.strip_prefix('(')?.split_once(')')?.0;
        let sizes = sizes.split(',').map(|size| size.trim_matches([' ', 'L']));
        let sizes = sizes.filter(|size| !size.is_empty());
        Some(Self {
            fields,
            fortran_order: value("fortran_order")?.starts_with("True"),
            shape: sizes.map(|size| size.parse().ok()).collect::<Option<_>>()?,
            bytes,
        })
    }

    /// The value of an array that holds one number or one text.
    pub(super) fn single_value(&self, extent: &Extent) -> Result<Option<Note>> {
        let size = extent.bytes - self.bytes;
        let is_single = self.shape.iter().all(|&n| n == 1) && size <= MAX_HEADER_BYTES;
        let ([(None, code)], true) = (&self.fields[..], is_single) else {
            return Ok(None);
        };
        let mut bytes = extent.read(self.bytes, size)?;
        Ok(match (encoding(code), code.get(..2)) {
            (Ok(encoding), _) if bytes.len() >= encoding.bytes() => {
                let mut value = [0.0];
                encoding.decode(&bytes, encoding.bytes(), &mut value);
                Some(Note::Number(value[0]))
            }
            (_, Some("<U")) => {
                let codes = bytes.as_chunks().0.iter().map(|&c| u32::from_le_bytes(c));
                let letters = codes.filter(|&code| code != 0).filter_map(char::from_u32);
                Some(Note::Text(letters.collect()))
            }
            (_, Some("|S")) => {
                bytes.retain(|&byte| byte != 0);
                Some(Note::Text(String::from_utf8_lossy(&bytes).into()))
            }
            _ => None,
        })
    }

    /// The number of samples, and the channels: the fields, or the lines along the longer of two
    /// axes.
    pub(super) fn columns(&self, extent: &Extent) -> Result<(u64, Vec<Column>)> {
        let encodings = self.fields.iter().map(|(_, code)| encoding(code));
        let encodings: Vec<Encoding> = encodings.collect::<Result<_>>()?;
        let item_bytes: usize = encodings.iter().map(|encoding| encoding.bytes()).sum();
        let claimed = (self.shape.iter()).fold(item_bytes as u64, |n, &m| n.saturating_mul(m));
        if claimed > extent.bytes - self.bytes {
            let detail = format!("it has too few bytes for the shape {:?}", self.shape);
            return Err(damaged(&extent.path, detail));
        }
        let column = |name: Option<String>, offset: u64, stride, encoding: Encoding| Column {
            name,
            full_scale: encoding.full_scale(),
            calibration: Calibration::default(),
            store: Arc::new(Binary {
                path: Arc::clone(&extent.path),
                spool: extent.spool.clone(),
                position: extent.position + self.bytes + offset,
                stride,
                encoding,
            }),
        };
        match (&self.shape[..], &self.fields[..]) {
            (&[len], fields) if fields.len() <= MAX_CHANNELS => {
                let mut end = 0;
                let field = |((name, _), &encoding): (&(Option<String>, _), &Encoding)| {
                    end += encoding.bytes();
                    column(
                        name.clone(),
                        (end - encoding.bytes()) as u64,
                        item_bytes,
                        encoding,
                    )
                };
                Ok((len, fields.iter().zip(&encodings).map(field).collect()))
            }
            (&[rows, width], [(None, _)]) if rows.min(width) <= MAX_CHANNELS as u64 => {
                let (len, count) = (rows.max(width), rows.min(width));
                let is_interleaved = (rows >= width) != self.fortran_order;
                let (spacing, stride) = if is_interleaved { (1, count) } else { (len, 1) };
                let line = |index| {
                    let offset = index * spacing * item_bytes as u64;
                    column(None, offset, stride as usize * item_bytes, encodings[0])
                };
                Ok((len, (0..count).map(line).collect()))
            }
            ([_], _) | ([_, _], [(None, _)]) => Err(too_many_channels()),
            (shape, _) => Err(Error::invalid(
                format!("the array has the shape {shape:?}"),
                "Save one series, a matrix of channels and samples, or a 1-D structured array",
            )),
        }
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
