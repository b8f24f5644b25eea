//! One channel in one frame: its samples' vector, their times and units, and which are valid.

use std::ops::Range;

use super::contents::Frame;
use super::structure::{Pointer, Reader, Structure};
use super::vector::Vector;
use crate::io::damaged;
use crate::io::units::{Quantity, Unit, is_unstated, split_heading};
use crate::{GpsTime, Result};

/// Ends a chain of vectors that damage has made circular.
const MAX_CHAIN: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Kind {
    Adc,
    Processed,
    Simulated,
}

impl Kind {
    /// In the order of a table of contents.
    pub(super) const ALL: [Self; 3] = [Self::Adc, Self::Processed, Self::Simulated];

    pub(super) fn of_class(class: &str) -> Option<Self> {
        let classes = ["FrAdcData", "FrProcData", "FrSimData"];
        Some(Self::ALL[classes.iter().position(|&name| name == class)?])
    }
}

/// What the frames of one unbroken run have in common.
#[derive(Clone, PartialEq)]
pub(super) struct Form {
    pub len: u64,
    pub step_s: f64,
    pub slope: f64,
    pub bias: f64,
    /// GWOSC names the bits of a mask here.
    pub unit: String,
    pub full_scale: Option<(f64, f64)>,
}

pub(super) struct Channel {
    pub start: GpsTime,
    pub form: Form,
    pub vector: Vector,
    header: Header,
}

impl Channel {
    /// The channel `name` at `position` in `frame`. `None` if it is no time series.
    pub(super) fn read(
        reader: &mut Reader,
        frame: &Frame,
        position: u64,
        (kind, name): &(Kind, String),
    ) -> Result<Option<Self>> {
        let path = reader.path;
        let structure = reader.structure_at(position)?;
        reader.verify(structure, 4)?;
        if reader.string()? != *name {
            return Err(damaged(path, format!("`{name}` is not where it is listed")));
        }
        let _comment = reader.string()?;
        let header = match kind {
            Kind::Adc => Some(Header::adc(reader, structure)?),
            Kind::Processed => Header::processed(reader, structure)?,
            Kind::Simulated => Some(Header::simulated(reader, structure)?),
        };
        let Some(header) = header.filter(|header| header.data.0 != 0) else {
            return Ok(None);
        };
        let Some(mut vector) = header.vector(reader, frame, header.data)? else {
            return Ok(None);
        };
        let axis = Unit::parse(&vector.axis_unit);
        let axis = axis.or_else(|| Unit::parse(split_heading(&vector.axis_unit).1));
        let seconds = |value: f64| match axis {
            Some(unit) if unit.quantity == Quantity::Time => unit.convert(value),
            _ => value,
        };
        if axis.is_some_and(|unit| unit.quantity == Quantity::Frequency) {
            return Ok(None);
        }
        let offset_s = header.offset_s + seconds(vector.offset);
        if offset_s.is_nan() || offset_s.abs() > 1e9 {
            return Err(damaged(
                path,
                format!("`{name}` starts {offset_s:e} s into its frame"),
            ));
        }
        if header.shift_hz != 0.0 {
            vector.encoding = Err("a frequency shift (heterodyning)".into());
        }
        // LAL leaves the slope at 0, for an ADC that has no calibration.
        let is_calibrated = header.slope.is_normal() && header.bias.is_finite();
        let (slope, bias) = if is_calibrated {
            (header.slope, header.bias)
        } else {
            (1.0, 0.0)
        };
        let has_own_unit = is_calibrated && !is_unstated(&header.unit);
        let form = Form {
            len: vector.len,
            step_s: seconds(vector.step),
            slope,
            bias,
            unit: if has_own_unit {
                &header.unit
            } else {
                &vector.unit
            }
            .clone(),
            full_scale: vector.encoding.as_ref().ok().and_then(|e| e.full_scale()),
        };
        Ok(Some(Self {
            start: frame.start + offset_s,
            form,
            vector,
            header,
        }))
    }

    /// The samples that are marked invalid, in order: all of them by an ADC's flag, or equal
    /// shares by the entries of `dataValid` that are not 0. Until version 9, it is an auxiliary vector.
    pub(super) fn invalid(&self, reader: &mut Reader, frame: &Frame) -> Result<Vec<Range<u64>>> {
        let len = self.form.len;
        if !self.header.is_valid {
            return Ok(std::iter::once(0..len).collect());
        }
        if let Some(marks) = self.vector.marks(reader)? {
            return Ok(marked(&marks, len));
        }
        let mut next = self.header.auxiliary;
        for _ in 0..MAX_CHAIN {
            if next.0 == 0 {
                break;
            }
            let Some(vector) = self.header.vector(reader, frame, next)? else {
                break;
            };
            if vector.name.eq_ignore_ascii_case("dataValid") && vector.len <= len.max(1 << 16) {
                let marks = vector.samples(reader)?.into_iter().map(|mark| mark != 0.0);
                return Ok(marked(&marks.collect::<Vec<_>>(), len));
            }
            // A damaged name must not hide the marks.
            reader.verify(vector.structure, 4)?;
            next = vector.next;
        }
        Ok(Vec::new())
    }
}

/// The samples, of `len`, in the equal shares that have a mark.
fn marked(marks: &[bool], len: u64) -> Vec<Range<u64>> {
    let (edge, count) = (|entry: u128| entry * u128::from(len), marks.len() as u128);
    let mut ranges: Vec<Range<u64>> = Vec::new();
    for (entry, _) in (0..).zip(marks).filter(|&(_, &mark)| mark) {
        let start = (edge(entry) / count) as u64;
        let end = edge(entry + 1).div_ceil(count) as u64;
        match ranges.last_mut() {
            Some(last) if last.end >= start => last.end = end,
            _ => ranges.push(start..end),
        }
    }
    ranges
}

/// What the three kinds of channel say, after their name and comment.
#[derive(Default)]
struct Header {
    /// Where the structure ends.
    end: u64,
    offset_s: f64,
    shift_hz: f64,
    is_valid: bool,
    slope: f64,
    bias: f64,
    unit: String,
    data: Pointer,
    auxiliary: Pointer,
}

impl Header {
    fn adc(reader: &mut Reader, structure: Structure) -> Result<Self> {
        // Group, number and bits.
        reader.skip(12)?;
        let (bias, slope) = (reader.f32()?.into(), reader.f32()?.into());
        let (unit, _rate) = (reader.string()?, reader.f64()?);
        let (offset_s, shift_hz, _phase) = (reader.f64()?, reader.f64()?, reader.f32()?);
        // In version 9 the flag may have moved to the vector, which leaves three pointers and a sum.
        let has_flag = reader.version < 9 || reader.remaining() != 22;
        Ok(Self {
            end: structure.end,
            offset_s,
            shift_hz,
            slope,
            bias,
            unit,
            is_valid: !has_flag || reader.u16()? == 0,
            data: reader.pointer()?,
            auxiliary: reader.pointer()?,
        })
    }

    /// `None` for a spectrum or anything else that is no time series.
    fn processed(reader: &mut Reader, structure: Structure) -> Result<Option<Self>> {
        const TIME_SERIES: u16 = 1;
        let (kind, _subtype) = (reader.u16()?, reader.u16()?);
        let (offset_s, _duration, shift_hz) = (reader.f64()?, reader.f64()?, reader.f64()?);
        // Phase, frequency range and bandwidth.
        reader.skip(20)?;
        let parameters = reader.u16()?;
        reader.skip(8 * u64::from(parameters))?;
        for _ in 0..parameters {
            reader.string()?;
        }
        let header = Self {
            end: structure.end,
            offset_s,
            shift_hz,
            is_valid: true,
            data: reader.pointer()?,
            auxiliary: reader.pointer()?,
            ..Self::default()
        };
        // Many writers leave the kind at 0, unknown.
        Ok((kind <= TIME_SERIES).then_some(header))
    }

    fn simulated(reader: &mut Reader, structure: Structure) -> Result<Self> {
        /// Offset, shift, phase and four pointers.
        const AFTER_RATE: u64 = 44;
        // The rate has single precision in some files of version 6.
        let is_single = reader.remaining() == 4 + AFTER_RATE;
        reader.skip(if is_single { 4 } else { 8 })?;
        let (offset_s, shift_hz, _phase) = (reader.f64()?, reader.f64()?, reader.f32()?);
        Ok(Self {
            end: structure.end,
            offset_s,
            shift_hz,
            is_valid: true,
            data: reader.pointer()?,
            ..Self::default()
        })
    }

    /// The vector `id` of `frame`. It usually follows its channel, but need not.
    fn vector(&self, reader: &mut Reader, frame: &Frame, id: Pointer) -> Result<Option<Vector>> {
        for bytes in [self.end..frame.bytes.end, frame.bytes.start..self.end] {
            let mut position = bytes.start;
            while position < bytes.end {
                reader.go_to(position)?;
                let structure = reader.next_structure()?;
                if structure.id == id {
                    return Vector::read(reader, structure);
                }
                position = structure.end;
            }
        }
        Err(damaged(reader.path, "the samples of a channel are missing"))
    }
}
