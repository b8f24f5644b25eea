//! GWF, the frame format of the gravitational-wave observatories, in versions 6 and 8.
//!
//! A file is a chain of structures. Dictionary entries among them say which class number stands
//! for which kind. Each frame holds channels, which point to the vectors with their samples.

mod structure;
#[cfg(test)]
pub(super) mod tests;
mod vector;

use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;

use super::damaged;
use super::recording::clock::rate_from_step;
use super::recording::store::{Piece, Role};
use crate::{GpsTime, Monitor, Result};
use structure::{Pointer, Reader};
use vector::Vector;

pub(super) const MAGIC: &[u8] = b"IGWD\0";
/// The one class number that is fixed: `FrSH`, which names the others.
const DICTIONARY_CLASS: u16 = 1;

pub(super) fn pieces(path: &Arc<Path>, monitor: &dyn Monitor) -> Result<Vec<Piece>> {
    let mut reader = Reader::open(path)?;
    let mut classes = HashMap::from([(DICTIONARY_CLASS, "FrSH".to_owned())]);
    let mut frame = Frame::default();
    let mut pieces = Vec::new();
    let (mut all_have_checksums, mut invalid) = (true, 0);
    loop {
        let structure = reader.next_structure()?;
        let class = classes.get(&structure.id.0).map_or("", String::as_str);
        all_have_checksums &= structure.has_checksum;
        match class {
            // Checked when its samples are read, so that opening does not read the whole file.
            "FrVect" => {}
            "FrEndOfFile" => reader.verify(structure, 8)?,
            _ => reader.verify(structure, 4)?,
        }
        match class {
            "FrSH" => {
                let name = reader.string()?;
                classes.insert(reader.u16()?, name);
            }
            "FrameH" => frame.start = Some(frame_start(&mut reader)?),
            "FrAdcData" => frame.channels.push(Channel::adc(&mut reader)?),
            "FrProcData" => frame.channels.extend(Channel::processed(&mut reader)?),
            "FrSimData" => frame.channels.push(Channel::simulated(&mut reader)?),
            "FrVect" => {
                let vector = Vector::read(&mut reader, structure, path)?;
                frame.vectors.insert(structure.id, vector);
            }
            "FrEndOfFrame" => {
                invalid += frame.channels.extract_if(.., |c| !c.is_valid).count();
                std::mem::take(&mut frame).add_pieces(path, &mut pieces)?;
            }
            "FrEndOfFile" => {
                if !reader.is_last(structure) || frame.start.is_some() {
                    return Err(damaged(path, "its end marker is not at its end"));
                }
                if !all_have_checksums {
                    reader.verify_file(structure)?;
                }
                break;
            }
            _ => {}
        }
    }
    if invalid > 0 {
        let path = path.display();
        monitor.warn(&format!(
            "{path}: {invalid} ADC vectors are marked invalid, and become gaps."
        ));
    }
    Ok(pieces)
}

fn frame_start(reader: &mut Reader) -> Result<GpsTime> {
    reader.string()?;
    // Run, frame number and quality word.
    reader.skip(12)?;
    let (seconds, nanoseconds) = (reader.u32()?, reader.u32()?);
    Ok(GpsTime::from_seconds(seconds.into()) + f64::from(nanoseconds) * 1e-9)
}

#[derive(Default)]
struct Frame {
    start: Option<GpsTime>,
    channels: Vec<Channel>,
    vectors: HashMap<Pointer, Option<Vector>>,
}

impl Frame {
    fn add_pieces(self, path: &Arc<Path>, pieces: &mut Vec<Piece>) -> Result<()> {
        let start = self
            .start
            .ok_or_else(|| damaged(path, "a frame has no header"))?;
        for channel in self.channels {
            let name = channel.name;
            let mut vector = match self.vectors.get(&channel.data) {
                Some(Some(vector)) if !name.ends_with("INJMASK") => vector.clone(),
                None if channel.data.0 != 0 => {
                    return Err(damaged(
                        path,
                        format!("the samples of `{name}` are missing"),
                    ));
                }
                _ => continue,
            };
            let offset_s = channel.offset_s + vector.offset_s;
            if offset_s.is_nan() || offset_s.abs() > 1e9 {
                return Err(damaged(
                    path,
                    format!("`{name}` starts {offset_s:e} s into its frame"),
                ));
            }
            if channel.shift_hz != 0.0 {
                vector.encoding = Err("a frequency shift (heterodyning)".into());
            }
            // Such as "0:DATA 1:CBC_CAT1".
            let bits = vector
                .unit
                .split_whitespace()
                .filter_map(|word| word.split_once(':'));
            pieces.push(Piece {
                role: match name.ends_with("DQMASK") {
                    true => Role::quality(bits.map(|(_, name)| name)),
                    false => Role::Signal,
                },
                name,
                path: Arc::clone(path),
                start: start + offset_s,
                rate_hz: rate_from_step(vector.step_s),
                len: vector.len,
                full_scale: vector.encoding.as_ref().ok().and_then(|e| e.full_scale()),
                store: Arc::new(vector),
                offset: 0,
            });
        }
        Ok(())
    }
}

/// What the three kinds of channel have in common.
struct Channel {
    name: String,
    offset_s: f64,
    shift_hz: f64,
    is_valid: bool,
    data: Pointer,
}

impl Channel {
    fn adc(reader: &mut Reader) -> Result<Self> {
        let (name, _comment) = (reader.string()?, reader.string()?);
        // Group, number, bits, bias and slope; then units and rate.
        reader.skip(20)?;
        let (_units, _rate) = (reader.string()?, reader.f64()?);
        let (offset_s, shift_hz, _phase) = (reader.f64()?, reader.f64()?, reader.u32()?);
        Ok(Self {
            name,
            offset_s,
            shift_hz,
            is_valid: reader.u16()? == 0,
            data: reader.pointer()?,
        })
    }

    /// `None` for a spectrum or anything else that is no time series.
    fn processed(reader: &mut Reader) -> Result<Option<Self>> {
        const TIME_SERIES: u16 = 1;
        let (name, _comment) = (reader.string()?, reader.string()?);
        let (kind, _subtype) = (reader.u16()?, reader.u16()?);
        let (offset_s, _duration, shift_hz) = (reader.f64()?, reader.f64()?, reader.f64()?);
        // Phase, frequency range and bandwidth.
        reader.skip(20)?;
        let parameters = reader.u16()?;
        reader.skip(8 * u64::from(parameters))?;
        for _ in 0..parameters {
            reader.string()?;
        }
        let data = reader.pointer()?;
        // Many writers leave the kind at 0, unknown.
        Ok((kind <= TIME_SERIES).then_some(Self {
            name,
            offset_s,
            shift_hz,
            is_valid: true,
            data,
        }))
    }

    fn simulated(reader: &mut Reader) -> Result<Self> {
        /// Offset, shift, phase and four pointers.
        const AFTER_RATE: u64 = 44;
        let (name, _comment) = (reader.string()?, reader.string()?);
        // The rate has single precision in some files of version 6.
        reader.skip(if reader.remaining() == 4 + AFTER_RATE {
            4
        } else {
            8
        })?;
        let (offset_s, shift_hz, _phase) = (reader.f64()?, reader.f64()?, reader.u32()?);
        Ok(Self {
            name,
            offset_s,
            shift_hz,
            is_valid: true,
            data: reader.pointer()?,
        })
    }
}
